"""Tables of no known format: what their columns hold is found from words and from values."""
