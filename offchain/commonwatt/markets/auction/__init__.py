"""The ascending auction. docs/auction.md specifies it; audits replay it, so it must not change."""
