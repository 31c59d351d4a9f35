"""Fitting a table as it comes: the types of its columns, and then its kernels."""
