"""The pool alone, which the settlement rule runs under every market."""
