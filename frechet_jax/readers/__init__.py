"""From a user's file to checked values. `readings.py` has the whole route."""
