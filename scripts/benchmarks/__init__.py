"""One module for each group of measured figures."""
