"""The tolerant table reader that meter files and price files share."""
