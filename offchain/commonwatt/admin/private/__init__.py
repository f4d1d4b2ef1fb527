"""Billing private books, whose chain holds commitments in place of readings."""
