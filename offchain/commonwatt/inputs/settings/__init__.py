"""The schema of community.toml, one module for each group of tables."""
