"""The Fréchet model: its definition in `model.py`, and then its fast paths, formulas and posterior."""
