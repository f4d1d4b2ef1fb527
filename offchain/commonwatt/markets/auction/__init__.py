"""The ascending auction. docs/explanation/auction.md specifies it; audits replay it, so it must not change."""
