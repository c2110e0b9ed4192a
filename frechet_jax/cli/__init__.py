"""The `frechet` command."""
