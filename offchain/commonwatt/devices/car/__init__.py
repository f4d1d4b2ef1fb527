"""Electric cars, which must be full when they leave."""
