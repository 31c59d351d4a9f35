"""A kernel estimate at a known bandwidth, and the questions that it answers."""

from .core import Estimate

__all__ = ["Estimate"]
