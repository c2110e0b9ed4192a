"""Where a table's names, data and footers are, and which columns hold values."""
