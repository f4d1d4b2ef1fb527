"""The decentralised genetic dispatch. docs/dispatch.md explains it."""
