"""Meter files of every format, turned into readings."""
