"""Users' files, checked once and turned into the model."""
