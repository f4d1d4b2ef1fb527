"""The thermostat game of Ding et al.: rooms, what a stage costs, best responses and turns."""
