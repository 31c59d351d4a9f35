"""Choosing the bandwidth of one feature."""
