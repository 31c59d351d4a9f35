"""Choosing the kernels of an adaptive estimate, over its transformed columns."""
