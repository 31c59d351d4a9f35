"""Sums over the pairs of points with several features.

They serve the squared-error criteria, whose summands are polynomials in the differences
times a Gaussian. `tiles.py` cannot give those, as it never forms the differences.
"""

import math
from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np

from ..._core.arrays import (
    TILE_SIZE,
    batches,
    chunks,
    dot,
    one_blas_thread,
    short_buffers,
)
from ..._core.typing import Array
from ..._data.points import Points
from ..execution import SUMS_PER_SEARCH, Execution
from .binned import PlaneGrid
from .tiles import log_floor

# Maps squared differences (d, pairs) and weights (pairs,) to their weighted total.
Summand: TypeAlias = Callable[[Array, Array], Array]
Total: TypeAlias = Callable[[Summand], Array]

_BLOCK_SIZE = 2 * TILE_SIZE  # squares, of which a pair has one for each feature
_MOST_TASKS = 256  # short ones, which workers can share evenly
_FAR = 1e3  # in units: such pairs count for nothing, but their powers must stay finite
_PLANE_RESOLUTION = 3  # the fewest cells per bandwidth that give it to 1%


class DirectPairs:
    """All ordered pairs of two observations, with differences in given units."""

    def __init__(self, points: Points, scales: Array, execution: Execution) -> None:
        centred = points.X - np.median(points.X, axis=0)
        self._points = Points(centred / scales, points.weights, points.own)
        self._execution = execution

    def total(self, summand: Summand) -> Array:
        n = len(self._points)
        self._execution.announce(n, n, SUMS_PER_SEARCH)
        blocks = _row_blocks(self._points)
        parts = list(chunks(len(blocks), 1 + len(blocks) // _MOST_TASKS))
        tasks = [(summand, self._points, blocks[part]) for part in parts]
        return np.sum(self._execution.map(_sum_blocks, tasks), axis=0)


def gaussian_pairs(points: Points) -> Iterator[tuple[Array, Array]]:
    """In blocks, differences u of shape (d, pairs), and weight * exp(-|u|^2 / 2)."""
    columns = np.ascontiguousarray(points.X.T)
    for rows in _row_blocks(points):
        u = _differences(columns, rows)
        exponents = np.maximum(-np.einsum("kp,kp->p", u, u) / 2, log_floor(np.float64))
        yield u, _pair_weights(points, rows) * np.exp(exponents)


@short_buffers()
def _sum_blocks(summand: Summand, points: Points, blocks: list[slice]) -> Array:
    # Making the pairs anew is faster than reading them back from memory.
    columns = np.ascontiguousarray(points.X.T)
    has_far_pairs = np.abs(columns).max() > _FAR
    total = np.zeros(())
    for rows in blocks:
        squares = _differences(columns, rows)
        if has_far_pairs:
            squares.clip(-_FAR, _FAR, out=squares)
        squares *= squares
        total = total + summand(squares, _pair_weights(points, rows))
    return total


def _row_blocks(points: Points) -> list[slice]:
    """Rows in groups that each have about as many pairs with the later rows."""
    d = points.n_features
    return batches(np.arange(len(points), 0, -1) * d, max(_BLOCK_SIZE, 2**10 * d))


def _differences(columns: Array, rows: slice) -> Array:
    """Shape (d, pairs), for the pairs of these rows with themselves and later ones."""
    u = columns[:, rows, None] - columns[:, None, rows.start :]
    return u.reshape(len(columns), -1)


def _pair_weights(points: Points, rows: slice) -> Array:
    weights = points.weights[rows]
    pairs = np.einsum("i,j->ij", 2 * weights, points.weights[rows.start :])
    # Pairs within the block appear in both orders; all others in one.
    pairs[:, : len(weights)] /= 2
    pairs.flat[:: pairs.shape[1] + 1] = weights * (weights - points.own[rows])
    return pairs.ravel()


class PlanePairs:
    """For two features, the pairs of grid nodes, gathered by their lags."""

    def __init__(self, points: Points, scales: Array) -> None:
        self._points = points
        self._scales = scales
        self._tables: dict[tuple[float, ...], tuple[Array, Array]] = {}

    def serving(self, smallest: Array, largest: Array) -> Total | None:
        """A sum for Gaussians with deviations in this range, if a grid can serve."""
        widths, reach = self._layout(smallest, largest)
        if (key := (*widths, reach)) not in self._tables:
            grid = PlaneGrid(self._points, widths * self._scales, reach)
            if not grid.is_affordable:
                return None
            lags = np.indices((reach + 1, reach + 1)).reshape(2, -1) * widths[:, None]
            weights = grid.lag_weights().ravel()
            weights[0] -= dot(self._points.weights, self._points.own)
            self._tables[key] = lags**2, weights
        return one_blas_thread()(lambda summand: summand(*self._tables[key]))

    def can_serve(self, smallest: Array) -> bool:
        widths, reach = self._layout(smallest, smallest)
        return PlaneGrid(self._points, widths * self._scales, reach).is_affordable

    @staticmethod
    def _layout(smallest: Array, largest: Array) -> tuple[Array, int]:
        """Widths, and lags to 10 deviations, in steps so that tables are shared."""
        widths = 2.0 ** np.floor(np.log2(smallest / _PLANE_RESOLUTION))
        return widths, 32 * max(3, math.ceil(np.max(10 * largest / widths) / 32))
