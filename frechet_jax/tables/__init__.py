"""Fit each group of a table."""
