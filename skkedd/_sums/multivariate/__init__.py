"""Sums over several features. Most of them reduce the Gaussian terms of `tiles.py`."""
