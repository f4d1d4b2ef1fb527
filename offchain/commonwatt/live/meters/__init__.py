"""From a meter's registers to the energy of each slot."""
