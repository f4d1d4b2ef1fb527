"""The clearing mechanisms: arrays in, arrays out."""
