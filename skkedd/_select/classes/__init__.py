"""Choosing the kernels of the classifier."""
