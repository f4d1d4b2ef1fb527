"""The ascending auction of docs/explanation/auction.md. Audits replay it: it must not change."""
