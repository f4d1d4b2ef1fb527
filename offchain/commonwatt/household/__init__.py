"""What every household has, whatever its devices: forecasts, plans and orders. No I/O."""
