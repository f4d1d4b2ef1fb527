"""Recomputes a ledger from its records and gives a verdict."""
