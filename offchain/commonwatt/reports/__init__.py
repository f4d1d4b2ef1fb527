"""Results as HTML, CSV and statements."""
