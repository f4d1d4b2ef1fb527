"""The made-up town and the continuous solver that the thermostats are measured with."""
