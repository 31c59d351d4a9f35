"""Choosing an adaptive estimate: transform each column, shape the kernel, size each."""

from .fit import Choices, Settings, fit_adaptive

__all__ = ["Choices", "Settings", "fit_adaptive"]
