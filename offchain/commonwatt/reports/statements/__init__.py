"""Monthly statements. docs/statements.md explains their accounting."""
