"""Choosing the scales and the kernels of the outlier detector."""
