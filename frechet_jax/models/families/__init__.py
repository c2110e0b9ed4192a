"""The model of any `Family`, and its search, which needs no starting values."""
