"""Programs that run in other tools' environments."""
