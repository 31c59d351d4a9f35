"""Sums over several features. `choice.py` says which method runs when."""
