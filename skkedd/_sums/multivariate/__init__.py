"""Sums over several features. `tiles.py` has the Gaussian terms that most reduce."""
