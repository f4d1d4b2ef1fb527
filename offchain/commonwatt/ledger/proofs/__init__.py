"""The cryptography of private books. docs/explanation/private-books.md states the protocol."""
