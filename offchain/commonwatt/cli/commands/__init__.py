"""A module for each command. It has a function of its own name, or else `register(app)`."""
