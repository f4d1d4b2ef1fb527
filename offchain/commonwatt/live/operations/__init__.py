"""The operator's daemon."""
