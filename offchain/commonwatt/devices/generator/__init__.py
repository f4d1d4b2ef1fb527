"""Dispatchable generators behind members' meters."""
