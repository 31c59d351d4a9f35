"""What every way of summing offers. An answer that it does not trust is NaN."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from .._typing import Array
from ..kernels._profiles import Profile

# One profile per feature; the summand is their product.
Product: TypeAlias = Sequence[Profile]


class ScaledSums(NamedTuple):
    """Sums of shape (m, k), as ``mantissas * exp(log_scale)[:, None]``, for tails."""

    mantissas: Array
    log_scale: Array

    @classmethod
    def zeros(cls, n_queries: int, n_products: int) -> "ScaledSums":
        return cls(np.zeros((n_queries, n_products)), np.zeros(n_queries))

    @classmethod
    def empty(cls, n_queries: int, n_products: int) -> "ScaledSums":
        """Zeros that anything added outweighs."""
        return cls(np.zeros((n_queries, n_products)), np.full(n_queries, -1e308))

    def add(self, rows: Array, part: "ScaledSums") -> None:
        old = self.log_scale[rows]
        new = np.where(part.mantissas.any(axis=1), part.log_scale.clip(-1e308), old)
        self.log_scale[rows] = top = np.maximum(old, new)
        self.mantissas[rows] *= np.exp(old - top)[:, None]
        self.mantissas[rows] += part.mantissas * np.exp(new - top)[:, None]

    def put(self, rows: Array | slice, part: "ScaledSums") -> None:
        self.mantissas[rows], self.log_scale[rows] = part

    def values(self, log_factors: Array | float = 0.0) -> Array:
        """The sums, each column times a factor that is given by its logarithm."""
        with np.errstate(over="ignore", invalid="ignore"):
            half = np.exp((self.log_scale[:, None] + log_factors) / 2)
            values = self.mantissas * half * half
        return np.where((half == 0) | (self.mantissas == 0), 0.0, values)

    def log(self) -> Array:
        """The logarithm of the first column, which must be a sum of densities."""
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(self.mantissas[:, 0], 0)) + self.log_scale

    def ratios(self) -> Array:
        """The later columns divided by the first; NaN where that is zero."""
        first = self.mantissas[:, :1]
        return self.mantissas[:, 1:] / np.where(first > 0, first, np.nan)


class QuerySums(Protocol):
    def at(self, X: Array, h: Array, products: Sequence[Product]) -> ScaledSums: ...


def image_margin(profile: Profile, h: float) -> float:
    """How far mirror images must go: a power of two, so that a search shares them.

    A function of unlimited reach gets 40 bandwidths. Finite differences and scans for
    roots look up to 3 beyond a bound.
    """
    return 2.0 ** math.ceil(math.log2((min(profile.reach, 40) + 3) * h))
