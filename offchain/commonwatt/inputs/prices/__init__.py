"""Constant prices, time-of-use tables and price files, turned into a tariff."""
