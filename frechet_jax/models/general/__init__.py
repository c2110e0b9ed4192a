"""The search that serves every model and every criterion."""
