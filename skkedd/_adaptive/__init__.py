"""Choosing an adaptive estimate: transform each column, shape the kernel, size each."""
