"""Fit each cell of a grid."""
