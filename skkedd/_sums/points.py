"""Weighted points, the input of every sum."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._typing import Array

# Temporaries of this many floats stay in the second-level cache.
CHUNK = 2**15
_LONGEST_DOT = 2**13


@dataclass(frozen=True, eq=False)
class Points:
    """Rows `X` of shape (n, d), in lexicographic order, and their weights.

    Equal weights are one broadcast number, so that they cost no memory.
    """

    X: Array
    weights: Array

    def __len__(self) -> int:
        return len(self.X)

    @property
    def x(self) -> Array:
        """The first feature."""
        return self.X[:, 0]

    @property
    def n_features(self) -> int:
        return self.X.shape[1]

    @property
    def equal_weights(self) -> bool:
        return self.weights.strides == (0,)

    @cached_property
    def _cumulative(self) -> Array:
        return np.concatenate([[0.0], np.cumsum(self.weights)])

    @cached_property
    def diagonal(self) -> float:
        """The weight of the pairs of each row with itself."""
        if self.equal_weights:
            return len(self) * float(self.weights[0]) ** 2
        return dot(self.weights, self.weights)

    def weight_before(self, index: Array) -> Array:
        """The total weight of the rows before each index."""
        if self.equal_weights:
            return index * self.weights[0]
        return self._cumulative[index]

    def index_at(self, weight: Array) -> Array:
        """The row in which the running total of the weights reaches each value."""
        if self.equal_weights:
            index = (weight / self.weights[0]).astype(np.intp)
        else:
            index = np.searchsorted(self._cumulative, weight, side="right") - 1
        return np.clip(index, 0, len(self) - 1)

    def within(self, centres: Array, radius: Array | float) -> tuple[Array, Array]:
        """Index ranges that hold all points within a radius on the first feature."""
        # The margin keeps points that rounding puts on either side of the edge.
        radius = radius + 4 * np.spacing(np.abs(centres) + radius)
        return (
            np.searchsorted(self.x, centres - radius, side="left"),
            np.searchsorted(self.x, centres + radius, side="right"),
        )

    def is_new_row(self) -> Array:
        """Whether each row differs from the one before it."""
        is_new = np.ones(len(self), dtype=bool)
        if self.n_features == 1:
            np.not_equal(self.x[1:], self.x[:-1], out=is_new[1:])
        else:
            np.any(self.X[1:] != self.X[:-1], axis=1, out=is_new[1:])
        return is_new

    def merged(self, is_new: Array | None = None) -> "Points":
        """The distinct rows, each with its total weight."""
        is_new = self.is_new_row() if is_new is None else is_new
        if is_new.all():
            return self
        starts = np.flatnonzero(is_new)
        return Points(self.X[starts], np.add.reduceat(self.weights, starts))


def chunks(length: int, size: int = CHUNK) -> Iterator[slice]:
    size = max(size, 1)
    for start in range(0, length, size):
        yield slice(start, min(start + size, length))


def run_starts(values: Array) -> Array:
    """Where each run of equal values begins."""
    return np.concatenate([[0], np.flatnonzero(values[1:] != values[:-1]) + 1])


def concatenated_ranges(starts: Array, stops: Array) -> Array:
    """All of range(start, stop), for each pair in turn."""
    counts = stops - starts
    return np.arange(counts.sum()) + np.repeat(stops - np.cumsum(counts), counts)


def batches(costs: Array, budget: float) -> list[slice]:
    """Cut a sequence into consecutive slices that each cost about the budget."""
    if len(costs) == 0:
        return []
    edges = [*run_starts((np.cumsum(costs) - costs) // budget).tolist(), len(costs)]
    return [slice(*edges[k : k + 2]) for k in range(len(edges) - 1)]


def dot(a: Array, b: Array) -> float:
    """A dot product whose rounding ignores the thread count: BLAS splits long ones."""
    if len(a) <= _LONGEST_DOT:
        return float(np.vecdot(a, b))
    whole = len(a) - len(a) % _LONGEST_DOT
    rows = (values[:whole].reshape(-1, _LONGEST_DOT) for values in (a, b))
    return float(np.vecdot(*rows).sum() + np.vecdot(a[whole:], b[whole:]))
