"""A device against stored answers."""
