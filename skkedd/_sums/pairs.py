"""Exact sums over all pairs of points on a line."""

import math

import numpy as np

from .._typing import Array
from ..kernels._profiles import Profile
from .points import CHUNK, Points, batches, chunks, dot
from .workers import TASK_SIZE, Workers

# Up to this many points, the list of pairs is a single block of at most 2 MB.
MAX_LISTED_POINTS = 724
_N_PROBES = 8192
_TILE_ROWS = 16
_TILE_SIZE = 2**16


class PairList:
    """The sorted distances of all pairs, so that each sum is one short product."""

    def __init__(self, points: Points) -> None:
        first, second = np.triu_indices(len(points), 1)
        distances = points.x[second] - points.x[first]
        if points.equal_weights:
            weights = np.full(len(distances), points.weights[0] ** 2)
            pairs = Points(np.sort(distances)[:, None], weights)
        else:
            order = np.argsort(distances)
            weights = points.weights[first] * points.weights[second]
            pairs = Points(distances[order, None], weights[order]).merged()
        self._pairs = pairs
        self._diagonal = points.diagonal

    def sum(self, profile: Profile, h: float) -> float:
        distances, weights = self._pairs.x, self._pairs.weights
        count = int(distances.searchsorted(profile.reach * h * (1 + 1e-12), "right"))
        return self._diagonal * profile.at_zero + 2 * sum(
            dot(weights[part], profile.at_distances(distances[part] / h))
            for part in chunks(count, CHUNK // 4)
        )


def tiled_pair_sum(
    points: Points, profile: Profile, h: float, workers: Workers
) -> float:
    """Sum over the upper triangle in tiles, skipping pairs beyond the reach."""
    stops = np.full(len(points), len(points))
    if math.isfinite(profile.reach):
        stops = np.maximum.accumulate(points.within(points.x, profile.reach * h)[1])
    tasks = []
    for rows in batches(stops - np.arange(len(points)) + _TILE_ROWS, TASK_SIZE):
        needed = slice(rows.start, stops[rows].max())
        x, weights = points.x[needed], points.weights[needed]
        tasks.append((x, weights, stops[rows] - rows.start, profile, h))
    return math.fsum(workers.map(_sum_rows, tasks))


def _sum_rows(
    x: Array, weights: Array, stops: Array, profile: Profile, h: float
) -> float:
    total, memory = 0.0, np.empty(_TILE_SIZE)
    for rows in chunks(len(stops), _TILE_ROWS):
        # Pairs inside the diagonal tile appear in both orders; all others in one.
        n_rows, doubled = len(x[rows]), 2 * weights[rows.start : stops[rows.stop - 1]]
        doubled[:n_rows] /= 2
        for columns in chunks(len(doubled), _TILE_SIZE // _TILE_ROWS):
            others = x[rows.start :][columns]
            u = memory[: n_rows * len(others)].reshape(n_rows, -1)
            np.subtract(others, x[rows, None], out=u)
            if columns.start == 0:
                np.abs(u[:, :n_rows], out=u[:, :n_rows])
            if profile.breaks:
                u /= h  # rounds as everywhere else, which decides the side of a jump
            else:
                u *= 1 / h
            sums = np.vecdot(profile.at_distances(u), doubled[columns])
            total += dot(sums, weights[rows])
    return total


def narrow_pair_sum(points: Points, profile: Profile, h: float) -> float:
    """Sum a profile that is cut off while it is still nearly flat, to about 1%.

    The pairs in reach are counted around rows at equal steps of weight.
    """
    total = points.weight_before(np.array(len(points)))
    rows = points.index_at((np.arange(_N_PROBES) + 0.5) * (total / _N_PROBES))
    stops = np.searchsorted(points.x, points.x[rows] + profile.reach * h, side="right")
    later = np.mean(points.weight_before(stops) - points.weight_before(rows + 1))
    height = profile(profile.reach * np.array([0.21, 0.79])).mean()  # Gauss's two nodes
    return float(points.diagonal * profile.at_zero + 2 * total * later * height)
