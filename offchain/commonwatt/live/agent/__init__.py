"""One household's daemon."""
