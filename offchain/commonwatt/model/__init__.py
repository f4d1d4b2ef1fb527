"""Slots, tariffs, orders, trades, readings and the settlement rule. Imports nothing of ours."""
