"""A first look at a frame: every column and every pair of columns."""

from .display import PairDensityDisplay

__all__ = ["PairDensityDisplay"]
