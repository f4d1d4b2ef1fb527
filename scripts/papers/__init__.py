"""The experiments of the papers that the mechanisms come from. `scripts/reproduce` runs them."""
