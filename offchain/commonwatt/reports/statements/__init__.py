"""Monthly statements and invoices. docs/reference/statements.md explains their accounting."""
