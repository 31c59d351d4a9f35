"""The region in which rows may lie: the boundaries of all features together."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._typing import Array
from .boundary import Boundary


@dataclass(frozen=True)
class Support:
    """Its methods take rows of shape (n_rows, n_features), and never change them."""

    boundaries: tuple[Boundary, ...] = ()  # one per feature, or none at all

    @cached_property
    def bounded(self) -> list[tuple[int, Boundary]]:
        """The features that have a bound, each with its index."""
        return [(k, boundary) for k, boundary in enumerate(self.boundaries) if boundary]

    def of(self, k: int) -> Boundary:
        return self.boundaries[k] if self.boundaries else Boundary()

    def take(self, columns: Sequence[int]) -> "Support":
        return Support(tuple(map(self.of, columns)))

    def inside(self, X: Array) -> tuple[Array, Array]:
        """Which rows lie inside, and those rows, with whole periods taken off."""
        is_inside = np.ones(len(X), dtype=bool)
        for k, boundary in self.bounded:
            is_inside &= boundary.contains(X[:, k]) | boundary.is_periodic
        return is_inside, self.clip(X[is_inside])

    def clip(self, X: Array) -> Array:
        return self._by_feature(X, lambda boundary, k: boundary.clip(X[:, k]))

    def fold(self, X: Array) -> Array:
        return self._by_feature(X, lambda boundary, k: boundary.fold(X[:, k]))

    def snap(self, X: Array, extent: Array) -> Array:
        return self._by_feature(X, lambda b, k: b.snap(X[:, k], extent[:, k]))

    def differences(self, X: Array, other: Array) -> Array:
        """`X - other`, the short way round for periodic features."""
        gaps = X - other
        for k, boundary in self.bounded:
            if boundary.is_periodic:
                period = boundary.high - boundary.low
                gaps[:, k] -= period * np.rint(gaps[:, k] / period)
        return gaps

    def _by_feature(self, X: Array, change: Callable[[Boundary, int], Array]) -> Array:
        result = X.astype(float, copy=bool(self.bounded))
        for k, boundary in self.bounded:
            result[:, k] = change(boundary, k)
        return result
