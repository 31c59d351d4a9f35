"""Choosing the kernel of several features."""
