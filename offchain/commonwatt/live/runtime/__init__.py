"""What every daemon is built of: its journal, its view of the chain, its broker and its loop."""
