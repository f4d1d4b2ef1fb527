"""Ready-made communities."""
