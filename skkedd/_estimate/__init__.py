"""A kernel estimate at a known bandwidth, and the questions that it answers."""

from . import adaptive_queries
from .core import Estimate

__all__ = ["Estimate", "adaptive_queries"]
