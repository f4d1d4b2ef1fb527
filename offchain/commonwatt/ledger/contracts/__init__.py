"""Deploying our contracts, calling them and following their logs."""
