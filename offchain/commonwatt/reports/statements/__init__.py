"""Monthly statements. docs/reference/statements.md explains their accounting."""
