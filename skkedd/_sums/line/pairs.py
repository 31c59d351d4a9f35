"""Sums over all pairs of points on a line, term by term."""

import math

import numpy as np

from ..._arrays import CHUNK, batches, chunks, dot
from ..._data.points import Points, Table, is_uniform
from ..._typing import Array
from ...kernels._profiles import GaussianProfile, Profile
from ..execution import SUMS_PER_SEARCH, TASK_SIZE, Execution

# Up to this many points, the list of pairs is a single block of at most 2 MB.
MAX_LISTED_POINTS = 724
# Two tiles fit the second-level cache, and a numpy call on one lasts long enough for
# another thread to get through its own Python code.
_TILE_SIZE = 2**17
# In bandwidths. Squares expanded about a point this near lose under 3 digits.
_TIGHT = 16


class PairList:
    """The sorted distances of all pairs, so that each sum is one short product."""

    def __init__(self, points: Points) -> None:
        first, second = np.triu_indices(len(points), 1)
        distances = (points.x[second] - points.x[first])[:, None]
        weights = np.broadcast_to(points.weights[0] ** 2, len(distances))
        if not is_uniform(points.weights):
            weights = points.weights[first] * points.weights[second]
        self._pairs = Table(distances, weights, weights).in_order()
        self._diagonal = points.diagonal

    def sum(self, profile: Profile, h: float) -> float:
        distances = self._pairs.x
        weights = self._pairs.weights
        count = int(distances.searchsorted(profile.reach * h * (1 + 1e-12), "right"))
        return self._diagonal * profile.at_zero + 2 * sum(
            dot(weights[part], profile.at_distances(distances[part] / h))
            for part in chunks(count, CHUNK // 4)
        )


def tiled_pair_sum(
    points: Points, profile: Profile, h: float, execution: Execution
) -> float:
    """Sum over the upper triangle in strips of rows, skipping pairs out of reach."""
    stops = np.full(len(points), len(points))
    if math.isfinite(profile.reach):
        stops = np.maximum.accumulate(points.within(points.x, profile.reach * h)[1])
    costs = stops - np.arange(len(points))
    execution.announce(len(points), costs.mean(), SUMS_PER_SEARCH)
    tasks = []
    # A strip's pairs with itself are summed twice, which this keeps to 5% of the work.
    height = int(np.clip(costs.mean() / 10, 64, 512))
    # Long sums get longer tasks, so that dispatching them takes no noticeable share.
    budget = np.clip(costs.sum() / 16, TASK_SIZE / 2, 8 * TASK_SIZE)
    for rows in batches(costs + height, budget):
        needed = slice(rows.start, stops[rows.stop - 1])
        x = points.x[needed]
        weights = points.weights[needed]
        tasks.append((x, weights, stops[rows] - rows.start, height, profile, h))
    return math.fsum(execution.map(_sum_rows, tasks))


def _sum_rows(
    x: Array, weights: Array, stops: Array, height: int, profile: Profile, h: float
) -> float:
    total = 0.0
    buffers = np.empty((2, _TILE_SIZE))
    for rows in chunks(len(stops), height):
        near = slice(rows.start, stops[rows.stop - 1])
        # Pairs inside the strip appear in both orders; all others in one.
        n_rows = rows.stop - rows.start
        doubled = 2 * weights[near]
        doubled[:n_rows] /= 2
        is_tight = x[rows.stop - 1] - x[rows.start] <= _TIGHT * h
        if is_tight and isinstance(profile, GaussianProfile) and profile.has_short_form:
            total += _gaussian_strip(x[near], doubled, n_rows, profile, h, buffers)
            continue
        for columns in chunks(len(doubled), _TILE_SIZE // (4 * n_rows)):
            u = (x[near][columns] - x[rows, None]) / h
            total += dot(np.vecdot(profile(u), doubled[columns]), weights[rows])
    return total


def _gaussian_strip(
    x: Array,
    weights: Array,
    n_rows: int,
    profile: GaussianProfile,
    h: float,
    buffers: Array,
) -> float:
    """The sum over the pairs of the first `n_rows` points with all points.

    The exponent -(a - b)^2 = -a^2 + 2ab - b^2 is a matrix product, and the profile is
    a polynomial in it times its exponential. That takes a third of the usual time.
    """
    b = (x - x[n_rows // 2]) / (math.sqrt(2) * profile.width * h)
    right = np.array([np.ones(len(b)), b, b * b])  # (3, n_points)
    left = right[::-1, :n_rows].T * [-1, 2, -1]  # (n_rows, 3)
    sums = np.zeros(len(profile.in_exponent))
    for columns in chunks(len(x), _TILE_SIZE // n_rows):
        size = n_rows * (columns.stop - columns.start)
        exponent, terms = buffers[:, :size].reshape(2, n_rows, -1)
        np.matmul(left, right[:, columns], out=exponent)
        terms = np.exp(exponent, out=terms if len(sums) > 1 else exponent)
        for power in range(len(sums)):
            if power:
                terms *= exponent
            by_row = np.einsum("ij,j->i", terms, weights[columns])
            sums[power] += by_row @ weights[:n_rows]
    return float(profile.in_exponent @ sums)
