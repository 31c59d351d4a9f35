"""Sums that keep their digits far in the tails, where a float would underflow."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._core.typing import Array


class ScaledSums(NamedTuple):
    """The sums are ``mantissas * exp(log_scale)[:, None]``."""

    mantissas: Array  # (n_queries, n_sums)
    log_scale: Array  # (n_queries,)

    @classmethod
    def zeros(cls, n_queries: int, n_sums: int) -> "ScaledSums":
        return cls(np.zeros((n_queries, n_sums)), np.zeros(n_queries))

    @classmethod
    def empty(cls, n_queries: int, n_sums: int) -> "ScaledSums":
        """Zeros that anything added outweighs."""
        return cls(np.zeros((n_queries, n_sums)), np.full(n_queries, -1e308))

    @classmethod
    def assembled(
        cls,
        shape: tuple[int, int],
        places: Sequence[Any],
        parts: Sequence["ScaledSums"],
    ) -> "ScaledSums":
        """From the results of tasks, each with the indices of its queries."""
        result = cls.zeros(*shape)
        for rows, part in zip(places, parts, strict=True):
            result.put(rows, part)
        return result

    def add(self, rows: Array, part: "ScaledSums") -> None:
        old = self.log_scale[rows]
        new = np.where(part.mantissas.any(axis=1), part.log_scale.clip(-1e308), old)
        top = np.maximum(old, new)
        so_far = self.mantissas[rows] * np.exp(old - top)[:, None]
        self.mantissas[rows] = so_far + part.mantissas * np.exp(new - top)[:, None]
        self.log_scale[rows] = top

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
