"""Checking a call and mapping an estimator over a batch."""
