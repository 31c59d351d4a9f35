"""Weighted points, which are the input of every sum, and their quantiles and spread."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from .._core.arrays import concatenated_ranges, dot
from .._core.typing import Array
from .._storage import stored_as


def is_uniform(weights: Array) -> bool:
    """Whether weights are one broadcast number, in which form they cost no memory."""
    return weights.strides == (0,)


def weights_to_plain(weights: Array) -> Any:
    """For a pickle, in which a broadcast number would be written out in full."""
    return float(weights[0]) if is_uniform(weights) else weights


def weights_from_plain(plain: Any, n_rows: int) -> Array:
    return np.broadcast_to(plain, n_rows) if np.ndim(plain) == 0 else plain


@stored_as("points")
@dataclass(frozen=True, eq=False)
class Points:
    """Weighted rows, in any order.

    A row may stand for several observations. `own` is the weight of one of them, and so
    the weight that leave-one-out takes away from the row.
    """

    X: Array  # (n_rows, n_features)
    weights: Array  # (n_rows,)
    own: Array  # (n_rows,)

    @staticmethod
    def joined(parts: Sequence["Points"]) -> "Points":
        fields = zip(*((part.X, part.weights, part.own) for part in parts), strict=True)
        return Points(*map(np.concatenate, fields))

    @staticmethod
    def of_one_row(row: ArrayLike) -> "Points":
        return Points(np.array(row, dtype=float)[None], np.ones(1), np.ones(1))

    def __len__(self) -> int:
        return len(self.X)

    def __reduce__(self) -> tuple[Any, ...]:
        """Broadcast weights must reach a worker process so, to be rounded alike."""
        weights = map(weights_to_plain, (self.weights, self.own))
        return _points_from_plain, (type(self), self.X, *weights)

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

    def times(self, factors: Array) -> Self:
        return type(self)(self.X, self.weights * factors, self.own * factors)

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

    def in_order(self) -> "SortedPoints":
        X = self.X
        is_column = X.shape[1] == 1
        if is_column and is_uniform(self.weights) and is_uniform(self.own):
            return SortedPoints(np.sort(X, axis=0), self.weights, self.own)
        order = np.argsort(self.x)
        if not is_column and np.any(X[order[1:], 0] == X[order[:-1], 0]):
            order = np.lexsort(X.T[::-1])
        return SortedPoints(X, self.weights, self.own).take(order)


def _points_from_plain(kind: type[Points], X: Array, *weights: Any) -> Points:
    return kind(X, *(weights_from_plain(each, len(X)) for each in weights))


class SortedPoints(Points):
    """Points in lexicographic order."""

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

    def merged(self, is_new: Array | None = None) -> "SortedPoints":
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
        return SortedPoints(self.X[starts], weights, own)


# --------------------------------------------------------------------------------------
# The location and spread of one column, unmoved by outliers and far clusters.
# Every estimator scales its columns with `robust_scale`.


# Tukey's fences, in distances between the outer deciles: 9 sd out for normal data.
_FENCE = 3
# The median of a standard normal's density at its own draws.
_NORMAL_MEDIAN_DENSITY = 0.3178
# For the Marron-Wand mixtures and the Cauchy, the deviation is under twice that which
# the density implies. Only separate clusters come near this.
_FAR_APART = 5
_MAX_SLICES = 64  # so that up to 30 clusters leave most slices without a gap
# Relative to the spread, a difference this small is an error of rounding.
ROUNDING_NOISE = 1e-12


class Scale(NamedTuple):
    centre: float
    scale: float
    inner: SortedPoints  # those that are no far outliers
    is_local: bool  # whether it is that within clusters that lie far apart


def robust_scale(points: SortedPoints, n: float) -> Scale:
    """The median, and the standard deviation without far outliers.

    For clusters that lie far apart, the deviation that their density implies instead.
    """
    n_slices = int(min(math.sqrt(n), _MAX_SLICES))
    levels = np.append([0.1, 0.5, 0.9], np.linspace(0, 1, n_slices + 1))
    quantiles = points.quantiles(levels, n)
    low, centre, high = quantiles[:3].tolist()
    fence = _FENCE * (high - low) * (1 + 1e-9)  # lattice data can lie right on it
    start = points.x.searchsorted(low - fence)
    stop = points.x.searchsorted(high + fence, "right")
    has_spread = points.x[start] < points.x[stop - 1]
    inner = points.take(slice(start, stop)) if has_spread else points

    offsets = inner.x - centre
    total = inner.weights.sum()
    weighted = offsets * inner.weights
    variance = dot(weighted, offsets) / total - (weighted.sum() / total) ** 2
    spread = math.sqrt(max(variance, 0) * n / max(n - 1, 0.5))

    # The median width of slices of equal weight gives the typical density.
    cuts = quantiles[3:]
    while n_slices >= 3:
        typical = statistics.median(np.diff(cuts).tolist())
        if typical > ROUNDING_NOISE * spread:
            local = typical * n_slices * _NORMAL_MEDIAN_DENSITY
            if spread <= _FAR_APART * local:
                break
            # A slice that ends just past a run of ties only seems to be narrow.
            gaps = np.diff(inner.x)
            if typical >= gaps[gaps > 0].min() / 2:
                return Scale(centre, local, inner, is_local=True)
        n_slices //= 2  # ties fill whole slices
        cuts = points.quantiles(np.linspace(0, 1, n_slices + 1), n)
    return Scale(centre, spread, inner, is_local=False)


def column_scale(x: Array, weights: Array, n: float) -> Scale:
    """The `robust_scale` of any column, where a value counts by the root of its weight.

    That changes nothing for a continuous column. A rare 1 among zeros would otherwise
    lie sqrt(n) deviations out, and drown every other column.
    """
    values, index = np.unique(x, return_inverse=True)
    roots = np.sqrt(np.bincount(index, weights))
    shares = roots / roots.sum()
    return robust_scale(SortedPoints(values[:, None], shares, shares), n)


# --------------------------------------------------------------------------------------
# The cut that parts sorted values into the two most unlike groups (Otsu 1979).


class Split(NamedTuple):
    last: int  # the index of the last value below the cut
    low: float  # the mean of the values below it
    high: float  # and of those above it
    between: float  # the variance between the two groups


def best_split(offsets: Array, weights: Array) -> Split:
    """The `offsets` are sorted, and have a mean of 0. Equal ones stay together."""
    below = np.cumsum(weights)[:-1]
    above = np.cumsum(weights[::-1])[-2::-1]
    moments = np.cumsum(weights * offsets)[:-1]
    between = moments**2 / (below * above)
    k = int(np.argmax(between * (offsets[1:] > offsets[:-1])))
    return Split(k, moments[k] / below[k], -moments[k] / above[k], between[k])
