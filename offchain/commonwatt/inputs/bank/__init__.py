"""Bank statements: camt.053 and its kin, and the tables that banks export."""
