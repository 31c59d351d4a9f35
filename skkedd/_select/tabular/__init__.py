"""Choosing the kernels of a table with categories, point masses and gaps."""
