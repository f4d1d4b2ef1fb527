"""The feeder: the only importer of pandapower."""
