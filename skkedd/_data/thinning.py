"""Fewer rows that stand for all, for jobs whose cost grows faster than the rows.

This is systematic sampling in a random order, with probability proportional to size
(Madow 1949), and with the weights of Horvitz and Thompson (1952). A weighted sum over
the rows that are kept is unbiased. It takes O(n log n) time.
"""

import math
from typing import TypeVar

import numpy as np

from .._core.arrays import groups_of
from .._core.typing import Array
from .points import Points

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
