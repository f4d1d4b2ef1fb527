"""Any Ethereum chain: nodes, keys, transactions and their encoding."""
