"""Weighted points, which are the input of every sum, and subsamples of them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .._core.arrays import concatenated_ranges, dot, groups_of
from .._core.storage import stored_as
from .._core.typing import Array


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

    def in_order(self) -> "SortedPoints":
        X = self.X
        if self.n_features == 1 and is_uniform(self.weights) and is_uniform(self.own):
            return SortedPoints(np.sort(X, axis=0), self.weights, self.own)
        order = np.argsort(self.x)
        if self.n_features > 1 and np.any(X[order[1:], 0] == X[order[:-1], 0]):
            order = np.lexsort(X.T[::-1])
        return SortedPoints(X, self.weights, self.own).take(order)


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


# --------------------------------------------------------------------------------------
# Fewer rows that stand for all, for jobs whose cost grows faster than the rows.
#
# This is systematic sampling in a random order, with probability proportional to size
# (Madow 1949), and with the weights of Horvitz and Thompson (1952). A weighted sum over
# the rows that are kept is unbiased. It takes O(n log n) time.


AnyPoints = TypeVar("AnyPoints", bound=Points)

FEWEST_PER_GROUP = 50  # rows, which show where a rare class lies


def thinned(points: AnyPoints, most: int) -> AnyPoints:
    """At most so many rows, in their old order and with the same total weight."""
    return thinned_with_index(points, most)[0]


def thinned_with_index(points: AnyPoints, most: int) -> tuple[AnyPoints, Array]:
    """As `thinned`, and the old index of each row."""
    if len(points) <= most:
        return points, np.arange(len(points))
    step = _weight_per_draw(points.weights, most)
    is_heavy = points.weights >= step  # such a row is always kept

    # Lay the other rows end to end in a random order, and take one at every step.
    # The seed comes from the data, or every table would lose the same ranks.
    keys = _neutral_keys(points.X)
    rng = np.random.default_rng(round(1000 * np.abs(keys).max()))
    order = np.argsort(keys, kind="stable")
    shuffled = rng.permutation(order[~is_heavy[order]])
    ends = np.cumsum(points.weights[shuffled])
    marks = step * (rng.random() + np.arange(most - np.count_nonzero(is_heavy)))
    drawn = shuffled[np.searchsorted(ends[:-1], marks)]

    is_kept = is_heavy
    is_kept[drawn] = True
    index = np.flatnonzero(is_kept)
    kept = points.take(index)
    weights = np.maximum(kept.weights, step)
    # The weight that a row gains is that of rows elsewhere. It must not pass for copies
    # of this row, so leave-one-out takes it away too.
    own = weights - (kept.weights - kept.own)
    return type(points)(kept.X, weights, own), index


def thinned_by_group(
    points: Points, groups: Array, most: int, fewest: int = FEWEST_PER_GROUP
) -> tuple[Points, Array]:
    """As `thinned_with_index`, but a rare group keeps some rows beyond its share."""
    if len(points) <= most:
        return points, np.arange(len(points))
    members = groups_of(groups)
    fewest = min(fewest, math.ceil(most / len(members)))
    parts = []
    index = []
    for rows in members:
        quota = max(math.ceil(most * len(rows) / len(points)), fewest)
        part, kept = thinned_with_index(points.take(rows), quota)
        parts.append(part)
        index.append(rows[kept])
    return Points.joined(parts), np.concatenate(index)


def neutral_order(X: Array) -> Array:
    """An order of the rows that ignores the order and the units of the columns."""
    return np.argsort(_neutral_keys(X), kind="stable")


def _neutral_keys(X: Array) -> Array:
    """The sum of each row's standardised values. NaN and infinity count as 0."""
    total = np.zeros(len(X))
    for x in X.T:
        x = np.nan_to_num(x, posinf=0, neginf=0)
        offsets = x - x.mean()
        total += offsets / (np.abs(offsets).mean() or 1.0)
    return total.round(9)  # sums that differ only by the rounding of floats are equal


def _weight_per_draw(weights: Array, most: int) -> float:
    """What the light rows weigh together, over the draws that the heavy ones leave."""
    ordered = np.partition(weights, len(weights) - most)
    heaviest = np.sort(ordered[-most:])
    # Entry k gives k + 1 draws to the rows up to heaviest[k], and keeps all above it.
    steps = (ordered[:-most].sum() + np.cumsum(heaviest)) / np.arange(1, most + 1)
    return float(steps.min())
