"""Replays a run on a development chain, and records and audits the ledger that results."""
