"""Sums over all pairs of points on a line, term by term."""

import math

import numpy as np

from .._arrays import CHUNK, batches, chunks, dot
from .._data.points import Points, WeightedTable, is_uniform
from .._typing import Array
from ..kernels._profiles import GaussianProfile, Profile
from .execution import TASK_SIZE, Execution

# Up to this many points, the list of pairs is a single block of at most 2 MB.
MAX_LISTED_POINTS = 724
_TILE_ROWS = 128
_STRIP = 128
_TIGHT = 8  # in bandwidths
_TILE_SIZE = 2**17


class PairList:
    """The sorted distances of all pairs, so that each sum is one short product."""

    def __init__(self, points: Points) -> None:
        first, second = np.triu_indices(len(points), 1)
        distances = (points.x[second] - points.x[first])[:, None]
        weights = np.broadcast_to(points.weights[0] ** 2, len(distances))
        if not is_uniform(points.weights):
            weights = points.weights[first] * points.weights[second]
        self._pairs = WeightedTable(distances, weights, weights).in_order()
        self._diagonal = points.diagonal

    def sum(self, profile: Profile, h: float) -> float:
        distances, weights = self._pairs.x, self._pairs.weights
        count = int(distances.searchsorted(profile.reach * h * (1 + 1e-12), "right"))
        return self._diagonal * profile.at_zero + 2 * sum(
            dot(weights[part], profile.at_distances(distances[part] / h))
            for part in chunks(count, CHUNK // 4)
        )


def tiled_pair_sum(
    points: Points, profile: Profile, h: float, execution: Execution
) -> float:
    """Sum over the upper triangle in tiles, skipping pairs beyond the reach."""
    stops = np.full(len(points), len(points))
    if math.isfinite(profile.reach):
        stops = np.maximum.accumulate(points.within(points.x, profile.reach * h)[1])
    costs, tasks = stops - np.arange(len(points)) + _TILE_ROWS, []
    # Long sums get longer tasks, so that dispatching them takes no noticeable share.
    for rows in batches(costs, np.clip(costs.sum() / 16, TASK_SIZE / 2, 8 * TASK_SIZE)):
        needed = slice(rows.start, stops[rows].max())
        x, weights = points.x[needed], points.weights[needed]
        tasks.append((x, weights, stops[rows] - rows.start, profile, h))
    return math.fsum(execution.map(_sum_rows, tasks))


def _sum_rows(
    x: Array, weights: Array, stops: Array, profile: Profile, h: float
) -> float:
    total, buffers = 0.0, np.empty((2, _TILE_SIZE))
    for rows in chunks(len(stops), _TILE_ROWS):
        near = slice(rows.start, stops[rows.stop - 1])
        # Pairs inside the diagonal tile appear in both orders; all others in one.
        n_rows, doubled = rows.stop - rows.start, 2 * weights[near]
        doubled[:n_rows] /= 2
        is_tight = x[rows.stop - 1] - x[rows.start] <= _TIGHT * h
        if is_tight and isinstance(profile, GaussianProfile) and profile.has_short_form:
            sums = _gaussian_rows(x[near], doubled, n_rows, profile, h, buffers)
        else:
            sums = _any_rows(x[near], doubled, n_rows, profile, h)
        total += dot(sums, weights[rows])
    return total


def _any_rows(
    x: Array, weights: Array, n_rows: int, profile: Profile, h: float
) -> Array:
    """For each of the first points, the weighted sum over all."""
    sums = np.zeros(n_rows)
    for columns in chunks(len(x), CHUNK // _TILE_ROWS):
        u = x[columns] - x[:n_rows, None]
        if columns.start == 0:
            np.abs(u[:, :n_rows], out=u[:, :n_rows])
        u /= h
        sums += np.vecdot(profile.at_distances(u), weights[columns])
    return sums


def _gaussian_rows(
    x: Array,
    weights: Array,
    n_rows: int,
    profile: GaussianProfile,
    h: float,
    buffers: Array,
) -> Array:
    """As `_any_rows`, in half the passes, and with no allocation to stall threads.

    The exponent -(a - b)^2 is one small matrix product. That keeps its digits because
    the rows lie close to the origin.
    """
    # numpy releases the GIL only for many dot products at once, so rows go in strips.
    length = _STRIP * math.ceil(len(x) / _STRIP)
    right, padded = np.zeros((3, length)), np.zeros(length)
    b = (x - x[n_rows // 2]) / (math.sqrt(2) * profile.width * h)
    right[0], right[1, : len(x)], right[2, : len(x)], padded[: len(x)] = (
        1,
        b,
        b * b,
        weights,
    )
    left = right[::-1, :n_rows].T * [-1, 2, -1]
    sums = np.zeros((len(profile.in_exponent), n_rows))
    for columns in chunks(len(padded), _TILE_SIZE // _TILE_ROWS):
        size = n_rows * (columns.stop - columns.start)
        exponent, terms = buffers[:, :size].reshape(2, n_rows, -1)
        np.exp(np.matmul(left, right[:, columns], out=exponent), out=terms)
        strips = terms.reshape(n_rows, -1, _STRIP), padded[columns].reshape(-1, _STRIP)
        for power, total in enumerate(sums):
            if power:
                terms *= exponent
            total += np.vecdot(*strips).sum(axis=1)
    return profile.in_exponent @ sums
