"""The search for a generalised Nash equilibrium, after Belgioioso and others.

This is planning, not billing, so it is in floats: kWh for each slot, and currency per kWh.
"""
