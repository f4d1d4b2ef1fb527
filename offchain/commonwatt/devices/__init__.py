"""Flexible devices, a package each: how they decide, and how they are simulated."""
