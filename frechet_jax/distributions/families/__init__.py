"""Families of laws that one function defines: a user's, and those that are built in."""
