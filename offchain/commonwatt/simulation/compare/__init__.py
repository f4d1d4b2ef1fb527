"""`commonwatt compare`: one community under the grid alone, each market and the optimum."""
