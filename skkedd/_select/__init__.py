"""Choosing kernels from the data: what the selectors and the estimators build on."""
