"""The auction kernel as synthesisable logic."""
