"""Sums over one feature. `choice.py` says which method runs when."""
