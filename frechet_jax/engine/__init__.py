"""Run a function of one row over a batch. This layer knows no statistics."""
