"""The methods, each defined once: as a criterion on any law, or as a formula that a model supplies."""
