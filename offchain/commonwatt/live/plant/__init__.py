"""A stand-in for the feeder, the meters and the devices."""
