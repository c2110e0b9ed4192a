"""The generalised extreme-value model: its definition in `model.py`, and then its fast paths."""
