"""What is kept on disk: ledgers, deployment files and keystores."""
