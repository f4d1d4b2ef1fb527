"""The sections that the report and the dashboard share, one topic to a module."""
