"""Gaussian sums over two features, on a grid."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.fft import irfft2, next_fast_len, rfft2
from scipy.signal import fftconvolve

from ..._core.arrays import CHUNK, ScaledSums, chunks, closed_up
from ..._core.typing import Array, Partial
from ..._data.points import Points
from ...kernels import GAUSSIAN
from ..grid import N_NODES, OFFSETS, lagrange_weights
from ..univariate.binned import full_filter

# Up to this many rows, a grid of queries is summed as fast without binning.
MOST_ROWS_OFF_GRID = 4000
_MAX_CELLS = 2**23  # 64 MiB for each table
_QUERY_RESOLUTION = 8  # the fewest cells per bandwidth that give 1e-5 up to order 2


class _Axis:
    """Grid slots along one feature, with gaps that no kernel spans closed up."""

    def __init__(self, x: Array, width: float, reach: int) -> None:
        self._origin = float(np.median(x))
        self._width = width
        self._reach = reach
        self._cells = np.unique(np.floor((x - self._origin) / width))
        border = reach + N_NODES
        self._slots = closed_up(self._cells, 2 * border) + border
        self.size = int(self._slots[-1]) + border + 1

    def locate(self, x: Array) -> tuple[Array, Array, Array]:
        """Each value's slots, their interpolation weights, and whether it has any."""
        position = (x - self._origin) / self._width
        cell = np.floor(position)
        middles = (self._cells[1:] + self._cells[:-1]) / 2
        nearest = np.searchsorted(middles, cell)
        offset = cell - self._cells[nearest]
        covered = np.abs(offset) <= self._reach
        slot = self._slots[nearest] + np.where(covered, offset, 0).astype(np.intp)
        slots = slot + OFFSETS[:, None]
        return slots, lagrange_weights(position - cell), covered


class PlaneGrid:
    """Points spread onto a grid, for functions that span `reach` cells."""

    def __init__(self, points: Points, widths: Array, reach: int) -> None:
        self._points = points
        self._reach = reach
        self._axes = [_Axis(points.X[:, k], widths[k], reach) for k in range(2)]
        self._shape = tuple(axis.size for axis in self._axes)
        self.is_affordable = math.prod(self._shape) <= _MAX_CELLS

    def _stencils(self, X: Array) -> tuple[Array, Array, Array]:
        """Each row's nodes and their shares, of shape (6, 6, n), and if it has any."""
        rows, row_weights, in_rows = self._axes[0].locate(X[:, 0])
        columns, column_weights, in_columns = self._axes[1].locate(X[:, 1])
        flat = rows[:, None] * self._shape[1] + columns
        return flat, row_weights[:, None] * column_weights, in_rows & in_columns

    @cached_property
    def weights(self) -> Array:
        grid = np.zeros(math.prod(self._shape))
        for part in chunks(len(self._points), CHUNK // 8):
            flat, shares, _ = self._stencils(self._points.X[part])
            np.add.at(grid, flat.ravel(), (shares * self._points.weights[part]).ravel())
        return grid.reshape(self._shape)

    def interpolate(self, tables: Sequence[Array], X: Array) -> Array:
        """Values of shape (m, len(tables)), zero where no point is in reach."""
        values = np.empty((len(X), len(tables)))
        for part in chunks(len(X), CHUNK // 8):
            flat, shares, covered = self._stencils(X[part])
            for k, table in enumerate(tables):
                sums = np.einsum("ijm,ijm->m", table.ravel()[flat], shares)
                values[part, k] = sums * covered
        return values

    def lag_weights(self) -> Array:
        """The weight of the ordered pairs at each absolute lag, up to the reach."""
        # One empty border is enough to keep the correlation from wrapping round.
        inner = self.weights[self._reach :, self._reach :]
        least = 2 * self._reach + 2
        shape = [next_fast_len(max(n, least), real=True) for n in inner.shape]
        spectrum = rfft2(inner, shape)
        lags = irfft2(spectrum.real**2 + spectrum.imag**2, shape)[: self._reach + 1]
        steps = np.arange(self._reach + 1)
        # A lag stands for its four mirror images, or for two on an axis.
        folded = 2 * (lags[:, steps] + lags[:, -steps])
        folded[0] /= 2
        folded[:, 0] /= 2
        return folded


class PlaneSums:
    """Gaussian sums at queries. They are NaN if the points are too scattered."""

    def __init__(self, points: Points, h: Array) -> None:
        reach = 10 * _QUERY_RESOLUTION
        self._grid = PlaneGrid(points, h / _QUERY_RESOLUTION, reach)
        self._smoothed: dict[Partial, Array] = {}

    def partials_at(self, X: Array, wanted: Sequence[Partial]) -> ScaledSums:
        sums = np.full((len(X), len(wanted)), np.nan)
        if self._grid.is_affordable:
            sums = self._grid.interpolate(list(map(self._at_nodes, wanted)), X)
        return ScaledSums(sums, np.zeros(len(X)))

    def _at_nodes(self, partial: Partial) -> Array:
        if partial not in self._smoothed:
            values = self._grid.weights
            for axis, order in enumerate(partial):
                profile = GAUSSIAN.derivative_profile(order)
                weights = full_filter(profile, 1 / _QUERY_RESOLUTION)
                weights = np.expand_dims(weights, 1 - axis)
                values = fftconvolve(values, weights, mode="same", axes=axis)
            self._smoothed[partial] = np.ascontiguousarray(values)
        return self._smoothed[partial]
