"""Bounds for any risks, and any number of them. `assess.py` is the way in."""
