"""Weighted sums of one function over points or pairs. No statistics live here."""

from .choice import Sums
from .execution import Execution

__all__ = ["Execution", "Sums"]
