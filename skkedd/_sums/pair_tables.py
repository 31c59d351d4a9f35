"""Sums over the pairs of points with several features.

The summand is any smooth function of the squared differences.
"""

import math
from collections.abc import Callable
from functools import cached_property, reduce
from typing import TypeAlias

import numpy as np

from .._arrays import batches, chunks, dot
from .._data.points import Points
from .._typing import Array
from .execution import TASK_SIZE, Execution
from .plane import PlaneGrid
from .tiles import gaussian_tile

# Maps squared differences (d, pairs) and weights (pairs,) to their weighted total.
Summand: TypeAlias = Callable[[Array, Array], Array]
Total: TypeAlias = Callable[[Summand], Array]

# Squared differences are kept between sums if there are no more than this (64 MiB).
_MAX_KEPT = 2**23
_BLOCK_PAIRS = 2**14  # a summand's temporaries then fit the second-level cache
_PLANE_RESOLUTION = 3  # the fewest cells per bandwidth that give it to 1%


def max_kept_rows(n_features: int) -> int:
    return int(math.sqrt(2 * _MAX_KEPT / n_features))


class DirectPairs:
    """All ordered pairs, the diagonal included, with differences in given units."""

    def __init__(self, points: Points, units: Array, execution: Execution) -> None:
        self._points, self._units, self._execution = points, units, execution
        self._blocks = batches(np.arange(len(points), 0, -1), _BLOCK_PAIRS)

    @cached_property
    def _kept(self) -> list[tuple[Array, Array]]:
        return [_pairs(self._points, self._units, rows) for rows in self._blocks]

    def total(self, summand: Summand) -> Array:
        is_kept = len(self._points) <= max_kept_rows(self._points.n_features)
        blocks = self._kept if is_kept else self._blocks
        parts = chunks(len(blocks), TASK_SIZE // (_BLOCK_PAIRS * 4))
        tasks = [(summand, self._points, self._units, blocks[part]) for part in parts]
        return np.sum(self._execution.map(_sum_blocks, tasks), axis=0)


def _pairs(points: Points, units: Array, rows: slice) -> tuple[Array, Array]:
    """The pairs of some rows with each other, in both orders, and with later rows."""
    columns = points.X[rows.start :].T.copy()
    n_rows = rows.stop - rows.start
    squares = (columns[:, :n_rows, None] - columns[:, None]).reshape(len(units), -1)
    squares *= 1 / units[:, None]
    # Far pairs count for nothing, but their powers must stay finite.
    np.square(squares.clip(-1e3, 1e3, out=squares), out=squares)
    partners = 2 * points.weights[rows.start :]
    partners[:n_rows] /= 2
    return squares, np.outer(points.weights[rows], partners).ravel()


def _sum_blocks(summand: Summand, points: Points, units: Array, blocks: list) -> Array:
    pairs = (_pairs(points, units, b) if isinstance(b, slice) else b for b in blocks)
    return reduce(np.add, (summand(*block) for block in pairs))


class PlanePairs:
    """For two features, the pairs of grid nodes, gathered by their lags."""

    def __init__(self, points: Points, units: Array) -> None:
        self._points, self._units = points, units
        self._tables: dict[tuple[float, ...], tuple[Array, Array]] = {}

    def serving(self, smallest: Array, largest: Array) -> Total | None:
        """A sum for Gaussians with deviations in this range, if a grid can serve."""
        widths, reach = self._layout(smallest, largest)
        if (key := (*widths, reach)) not in self._tables:
            grid = PlaneGrid(self._points, widths * self._units, reach)
            if not grid.is_affordable:
                return None
            lags = np.indices((reach + 1, reach + 1)).reshape(2, -1) * widths[:, None]
            self._tables[key] = lags**2, grid.lag_weights().ravel()
        return lambda summand: summand(*self._tables[key])

    def can_serve(self, smallest: Array) -> bool:
        widths, reach = self._layout(smallest, smallest)
        return PlaneGrid(self._points, widths * self._units, reach).is_affordable

    @staticmethod
    def _layout(smallest: Array, largest: Array) -> tuple[Array, int]:
        """Widths, and lags to 10 deviations, in steps so that tables are shared."""
        widths = 2.0 ** np.floor(np.log2(smallest / _PLANE_RESOLUTION))
        return widths, 32 * max(3, math.ceil(np.max(10 * largest / widths) / 32))


def gaussian_leave_one_out(points: Points, h: Array, execution: Execution) -> Array:
    """Weighted totals over the observations, each without its own term.

    The first is of log sum(weight exp(-|u|^2 / 2)). The others are its derivatives by
    log h, which are the means of u^2 for each feature.
    """
    tasks = [
        (points, h, rows) for rows in chunks(len(points), TASK_SIZE // len(points))
    ]
    return np.sum(execution.map(_leave_out_rows, tasks), axis=0)


def _leave_out_rows(points: Points, h: Array, rows: slice) -> Array:
    totals = np.zeros(1 + points.n_features)
    columns = np.ascontiguousarray(points.X.T)
    for part in chunks(rows.stop - rows.start, 2**16 // len(points)):
        index = np.arange(rows.start + part.start, rows.start + part.stop)
        remainder = points.weights[index] - points.own[index]
        terms, log_scale = gaussian_tile(points, points.X[index], h, (index, remainder))
        sums, weights = terms.sum(axis=1), points.weights[index]
        totals[0] += dot(weights, np.log(sums) + log_scale)
        for k, x in enumerate(columns):
            u = (x[index, None] - x) / h[k]
            totals[1 + k] += dot(weights / sums, np.einsum("ij,ij,ij->i", terms, u, u))
    return totals
