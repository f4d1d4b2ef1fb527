"""The driver that replays recorded days through the market."""
