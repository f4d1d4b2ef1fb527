"""Batteries, private and shared. docs/explanation/batteries.md explains how they decide."""
