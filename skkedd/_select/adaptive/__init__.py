"""Choosing an adaptive estimate: each column's transformation, then the kernels."""
