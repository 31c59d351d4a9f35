"""Choosing the transformation of one column."""
