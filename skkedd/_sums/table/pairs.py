"""Sums over the pairs of points with several features.

The summand is any smooth function of the squared differences.
"""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ..._arrays import batches, chunks, dot
from ..._data.points import Points
from ..._typing import Array
from ..execution import TASK_SIZE, Execution
from .plane import PlaneGrid
from .tiles import gaussian_tile

# Maps squared differences (d, pairs) and weights (pairs,) to their weighted total.
Summand: TypeAlias = Callable[[Array, Array], Array]
Total: TypeAlias = Callable[[Summand], Array]

_BLOCK_SIZE = 3 * 2**14  # squares; with temporaries, they fit the second-level cache
_FAR = 1e3  # in units: such pairs count for nothing, but their powers must stay finite
_PLANE_RESOLUTION = 3  # the fewest cells per bandwidth that give it to 1%


class DirectPairs:
    """All ordered pairs of two observations, with differences in given units."""

    def __init__(self, points: Points, units: Array, execution: Execution) -> None:
        self._points = points
        self._execution = execution
        self._columns = ((points.X - np.median(points.X, axis=0)) / units).T.copy()
        costs = np.arange(len(points), 0, -1) * len(units)
        self._blocks = batches(costs, max(_BLOCK_SIZE, 2**10 * len(units)))

    def total(self, summand: Summand) -> Array:
        parts = chunks(len(self._blocks), TASK_SIZE // _BLOCK_SIZE)
        shared = summand, self._columns, self._points.weights, self._points.own
        tasks = [(*shared, self._blocks[part]) for part in parts]
        return np.sum(self._execution.map(_sum_blocks, tasks), axis=0)


def _sum_blocks(
    summand: Summand, columns: Array, weights: Array, own: Array, blocks: list[slice]
) -> Array:
    # Making the pairs anew is faster than reading them back from memory.
    total = np.zeros(())
    has_far_pairs = np.abs(columns).max() > _FAR
    for rows in blocks:
        squares = columns[:, rows, None] - columns[:, None, rows.start :]
        if has_far_pairs:
            squares.clip(-_FAR, _FAR, out=squares)
        squares *= squares
        # Pairs within the block appear in both orders; all others in one.
        size = rows.stop - rows.start
        shares = np.einsum("i,j->ij", 2 * weights[rows], weights[rows.start :])
        shares[:, :size] /= 2
        shares.flat[:: shares.shape[1] + 1] = weights[rows] * (
            weights[rows] - own[rows]
        )
        total = total + summand(squares.reshape(len(columns), -1), shares.ravel())
    return total


class PlanePairs:
    """For two features, the pairs of grid nodes, gathered by their lags."""

    def __init__(self, points: Points, units: Array) -> None:
        self._points = points
        self._units = units
        self._tables: dict[tuple[float, ...], tuple[Array, Array]] = {}

    def serving(self, smallest: Array, largest: Array) -> Total | None:
        """A sum for Gaussians with deviations in this range, if a grid can serve."""
        widths, reach = self._layout(smallest, largest)
        if (key := (*widths, reach)) not in self._tables:
            grid = PlaneGrid(self._points, widths * self._units, reach)
            if not grid.is_affordable:
                return None
            lags = np.indices((reach + 1, reach + 1)).reshape(2, -1) * widths[:, None]
            weights = grid.lag_weights().ravel()
            weights[0] -= dot(self._points.weights, self._points.own)
            self._tables[key] = lags**2, weights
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
        sums = terms.sum(axis=1)
        weights = points.weights[index]
        totals[0] += dot(weights, np.log(sums) + log_scale)
        terms *= (weights / sums)[:, None]
        for some in chunks(len(h), _BLOCK_SIZE // terms.size):
            u = (columns[some, index, None] - columns[some, None]) / h[some, None, None]
            totals[1:][some] += np.einsum("kij,kij,ij->k", u, u, terms)
    return totals
