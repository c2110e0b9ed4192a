"""What every layer uses: array types, pytrees, inputs, statuses and derivative rules."""
