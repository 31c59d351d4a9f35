"""Weighted sums of one function over points or pairs. No statistics live here."""

from .binned import BinnedSums
from .choice import Execution, sums_for_queries, sums_for_search
from .exact import ExactSums
from .points import Points

__all__ = [
    "BinnedSums",
    "ExactSums",
    "Execution",
    "Points",
    "sums_for_queries",
    "sums_for_search",
]
