"""Reading users' tables, and fitting their groups."""
