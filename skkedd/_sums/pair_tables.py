"""Sums over the pairs of points with several features.

The summand is any smooth function of the squared differences.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import TypeAlias

import numpy as np

from .._typing import Array
from .plane import PlaneGrid
from .points import Points, batches, chunks, concatenated_ranges, dot
from .tiles import gaussian_tile
from .workers import TASK_SIZE, Workers

# Maps squared differences (d, pairs) and weights (pairs,) to their weighted total.
Summand: TypeAlias = Callable[[Array, Array], Array]
Total: TypeAlias = Callable[[Summand], Array]

# Squared differences are kept between sums if there are no more than this (64 MiB).
_MAX_KEPT = 2**23
_BLOCK_PAIRS = 2**14
_PLANE_RESOLUTION = 3


def max_kept_rows(n_features: int) -> int:
    return int(math.sqrt(2 * _MAX_KEPT / n_features))


class ExactPairs:
    """All ordered pairs, the diagonal included, with differences in given units."""

    def __init__(self, points: Points, units: Array, workers: Workers) -> None:
        self.points, self.units, self.workers = points, units, workers

    def serving(self, smallest: Array, largest: Array) -> Total:
        """A sum that is accurate for Gaussians with deviations in this range."""
        return self._total

    @cached_property
    def _kept(self) -> list[tuple[Array, Array]]:
        return [_pairs(self.points, self.units, rows) for rows in self._blocks]

    @cached_property
    def _blocks(self) -> list[slice]:
        return batches(np.arange(len(self.points), 0, -1), _BLOCK_PAIRS)

    def _total(self, summand: Summand) -> Array:
        per_task = TASK_SIZE // (_BLOCK_PAIRS * 4)
        parts = list(chunks(len(self._blocks), per_task))
        if len(self.points) <= max_kept_rows(self.points.n_features):
            return sum(
                self.workers.map(_sum_kept, [(summand, self._kept[p]) for p in parts]),
                np.zeros(1),
            )
        tasks = [(summand, self.points, self.units, self._blocks[p]) for p in parts]
        return sum(self.workers.map(_sum_streamed, tasks), np.zeros(1))


def _pairs(points: Points, units: Array, rows: slice) -> tuple[Array, Array]:
    own = np.arange(rows.start, rows.stop)
    second = concatenated_ranges(own, np.full(len(own), len(points)))
    first = np.repeat(own, len(points) - own)
    squares = np.stack(
        [
            ((x[first] - x[second]) / unit) ** 2
            for x, unit in zip(points.X.T, units, strict=True)
        ]
    )
    # Far pairs count for nothing, but their powers must stay finite.
    np.minimum(squares, 1e6, out=squares)
    return squares, points.weights[first] * points.weights[second] * (
        1 + (first != second)
    )


def _sum_kept(summand: Summand, blocks: list[tuple[Array, Array]]) -> Array:
    return np.sum([summand(*block) for block in blocks], axis=0)


def _sum_streamed(
    summand: Summand, points: Points, units: Array, blocks: list[slice]
) -> Array:
    return np.sum([summand(*_pairs(points, units, rows)) for rows in blocks], axis=0)


class PlanePairs(ExactPairs):
    """For two features, the pairs of grid nodes, gathered by their lags."""

    def __init__(self, points: Points, units: Array, workers: Workers) -> None:
        super().__init__(points, units, workers)
        self._tables: dict[tuple[float, ...], tuple[Array, Array]] = {}

    @staticmethod
    def _layout(smallest: Array, largest: Array) -> tuple[Array, int]:
        widths = 2.0 ** np.floor(np.log2(smallest / _PLANE_RESOLUTION))
        return widths, 32 * max(3, math.ceil(np.max(10 * largest / widths) / 32))

    def can_bin(self, smallest: Array) -> bool:
        widths, reach = self._layout(smallest, smallest)
        return PlaneGrid(self.points, widths * self.units, reach).is_affordable

    def serving(self, smallest: Array, largest: Array) -> Total:
        widths, reach = self._layout(smallest, largest)
        key = (*widths, reach)
        if key not in self._tables:
            grid = PlaneGrid(self.points, widths * self.units, reach)
            if not grid.is_affordable:
                return self._total
            lags = np.indices((reach + 1, reach + 1)).reshape(2, -1)
            self._tables[key] = (
                (lags * widths[:, None]) ** 2,
                grid.lag_weights().ravel(),
            )
        return lambda summand: summand(*self._tables[key])


def gaussian_leave_one_out(
    points: Points, own: Array, h: Array, workers: Workers
) -> Array:
    """Weighted totals over the points, each without `own` of its weight.

    The first is of log sum(weight exp(-|u|^2 / 2)). The others are its derivatives by
    log h, which are the means of u^2 for each feature.
    """
    parts = chunks(len(points), TASK_SIZE // len(points))
    tasks = [(points, own, h, rows) for rows in parts]
    return np.sum(workers.map(_leave_out_rows, tasks), axis=0)


def _leave_out_rows(points: Points, own: Array, h: Array, rows: slice) -> Array:
    totals = np.zeros(1 + points.n_features)
    columns = np.ascontiguousarray(points.X.T)
    for part in chunks(rows.stop - rows.start, 2**16 // len(points)):
        index = np.arange(rows.start + part.start, rows.start + part.stop)
        remainder = points.weights[index] - own[index]
        terms, log_scale = gaussian_tile(points, points.X[index], h, (index, remainder))
        sums, weights = terms.sum(axis=1), points.weights[index]
        totals[0] += dot(weights, np.log(sums) + log_scale)
        for k, x in enumerate(columns):
            u = (x[index, None] - x) / h[k]
            totals[1 + k] += dot(weights / sums, np.einsum("ij,ij,ij->i", terms, u, u))
    return totals
