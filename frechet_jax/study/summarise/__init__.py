"""From a condition's totals to the tables of results."""
