"""Censored, weighted and masked samples."""
