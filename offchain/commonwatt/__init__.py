"""Commonwatt: a local energy market."""

__version__ = "0.1.0"
