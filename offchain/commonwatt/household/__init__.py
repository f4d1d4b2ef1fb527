"""What one household decides: forecasts, devices, bids and learning. No I/O."""
