"""Weighted rows, the input of every sum."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import concatenated_ranges, dot
from .._typing import Array


def is_uniform(weights: Array) -> bool:
    """Whether weights are one broadcast number, in which form they cost no memory."""
    return weights.strides == (0,)


@dataclass(frozen=True, eq=False)
class Table:
    """Weighted rows, in any order.

    A row may stand for several observations. `own` is the weight of one of them, and so
    the weight that leave-one-out takes away from the row.
    """

    X: Array  # (n_rows, n_features)
    weights: Array  # (n_rows,)
    own: Array  # (n_rows,)

    @staticmethod
    def joined(parts: Sequence["Table"]) -> "Table":
        fields = zip(*((part.X, part.weights, part.own) for part in parts), strict=True)
        return Table(*map(np.concatenate, fields))

    @staticmethod
    def of_one_row(row: ArrayLike) -> "Table":
        return Table(np.array(row, dtype=float)[None], np.ones(1), np.ones(1))

    def __len__(self) -> int:
        return len(self.X)

    @property
    def x(self) -> Array:
        """The first feature."""
        return self.X[:, 0]

    @property
    def n_features(self) -> int:
        return self.X.shape[1]

    @cached_property
    def diagonal(self) -> float:
        """The weight of the pairs of each row with itself."""
        return dot(self.weights, self.weights)

    @property
    def effective_size(self) -> float:
        """The number of observations (Kish 1965), for weights that sum to 1."""
        return 1 / dot(self.weights, self.own)

    def take(self, rows: Array | slice) -> Self:
        X = self.X[rows]
        weights, own = (
            np.broadcast_to(w[:1], len(X)) if is_uniform(w) else w[rows]
            for w in (self.weights, self.own)
        )
        return type(self)(X, weights, own)

    def divided_by(self, total: float) -> Self:
        weights, own = (
            np.broadcast_to(w[:1] / total, len(w)) if is_uniform(w) else w / total
            for w in (self.weights, self.own)
        )
        return type(self)(self.X, weights, own)

    @cached_property
    def _cumulative(self) -> Array:
        return np.concatenate([[0.0], np.cumsum(self.weights)])

    def weight_before(self, index: Array) -> Array:
        """The total weight of the rows before each index."""
        if is_uniform(self.weights):
            return index * self.weights[0]
        return self._cumulative[index]

    def index_at(self, weight: Array) -> Array:
        """The row in which the running total of the weights reaches each value."""
        if is_uniform(self.weights):
            index = (weight / self.weights[0]).astype(np.intp)
        else:
            index = np.searchsorted(self._cumulative, weight, side="right") - 1
        return np.clip(index, 0, len(self) - 1)

    def evenly_spaced(self, count: int) -> Self:
        """The rows at the middles of equal parts of the weight, which must sum to 1."""
        return self.take(self.index_at((np.arange(count) + 0.5) / count))

    def in_order(self) -> "Points":
        X = self.X
        if self.n_features == 1 and is_uniform(self.weights) and is_uniform(self.own):
            return Points(np.sort(X, axis=0), self.weights, self.own)
        order = np.argsort(self.x)
        if self.n_features > 1 and np.any(X[order[1:], 0] == X[order[:-1], 0]):
            order = np.lexsort(X.T[::-1])
        return Points(X, self.weights, self.own).take(order)


class Points(Table):
    """A table whose rows are in lexicographic order."""

    def quantiles(self, levels: Array, n: float) -> Array:
        """numpy's default quantiles of n observations, for weights that sum to 1.

        Each is the mean of the inverse distribution function over one observation.
        """
        starts = levels * (n - 1) / n
        stops = starts + 1 / n
        firsts = self.index_at(starts)
        lasts = self.index_at(stops)
        # The inverse is a staircase, and a step counts for the share above it.
        later = concatenated_ranges(firsts + 1, lasts + 1)
        level = np.repeat(np.arange(len(levels)), lasts - firsts)
        shares = (stops[level] - self.weight_before(later)) * n
        shares[shares < 1e-6] = 0  # mere rounding must not let in an outlier
        steps = shares * (self.x[later] - self.x[later - 1])
        return self.x[firsts] + np.bincount(level, steps, len(levels))

    def within(self, centres: Array, radius: Array | float) -> tuple[Array, Array]:
        """Index ranges that hold all points within a radius on the first feature."""
        # The margin keeps points that rounding puts on either side of the edge.
        radius = radius + 4 * np.spacing(np.abs(centres) + radius)
        return (
            np.searchsorted(self.x, centres - radius, side="left"),
            np.searchsorted(self.x, centres + radius, side="right"),
        )

    def merged(self, is_new: Array | None = None) -> "Points":
        """The distinct rows, each with its total weight."""
        if is_new is None:
            is_new = np.append(True, np.any(self.X[1:] != self.X[:-1], axis=1))
        if is_new.all():
            return self
        starts = np.flatnonzero(is_new)
        weights = np.add.reduceat(self.weights, starts)
        own = self.own[: len(starts)]
        if not is_uniform(own):
            own = np.add.reduceat(self.weights * self.own, starts) / weights
        return Points(self.X[starts], weights, own)
