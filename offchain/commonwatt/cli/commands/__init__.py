"""One module for each command. Each has a `register(app)` and imports its work late."""
