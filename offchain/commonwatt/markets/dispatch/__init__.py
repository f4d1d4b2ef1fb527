"""The decentralised genetic dispatch. docs/explanation/dispatch.md explains it."""
