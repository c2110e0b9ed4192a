"""The estimators, each written for one sample."""
