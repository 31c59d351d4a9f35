"""Points on a line, summarised in cells of equal width.

Only occupied cells are kept, so outliers and far clusters cost nothing. A cell holds
the first four moments of its points. They are enough to replace the points by weights
on four grid nodes that integrate any cubic exactly.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyfromroots

from .._typing import Array
from .points import CHUNK, Points, chunks, run_starts

_N_MOMENTS = 4
# Grid positions beyond this have no digits left for a fraction.
MAX_POSITION = 2.0**50


@cache
def lagrange_basis(n_nodes: int) -> tuple[Array, Array]:
    """Nodes around the unit cell, and each one's basis polynomial as a row."""
    nodes = np.arange(n_nodes) - (n_nodes // 2 - 1)
    rows = [
        polyfromroots(nodes[nodes != k]) / np.prod(k - nodes[nodes != k]) for k in nodes
    ]
    return nodes, np.array(rows)


def lagrange_weights(fraction: Array, n_nodes: int) -> Array:
    """Interpolation weights, of shape (n_nodes, m), at positions within a cell."""
    powers = np.ones((n_nodes, len(fraction)))
    for k in range(1, n_nodes):
        np.multiply(powers[k - 1], fraction, out=powers[k])
    return lagrange_basis(n_nodes)[1] @ powers


class Nodes(NamedTuple):
    """Sorted grid indices, as floats since they can be huge, and signed weights."""

    position: Array
    weights: Array


class Cells(NamedTuple):
    position: Array  # of its left edge, in whole widths from the origin
    starts: Array  # its first point
    moments: Array  # shape (4, m), about its left edge, in widths

    def merged(self) -> "Cells":
        starts = run_starts(self.position)
        # For runs this short, bincount is several times faster than reduceat.
        groups = np.repeat(
            np.arange(len(starts)), np.diff(starts, append=len(self.position))
        )
        moments = np.array([np.bincount(groups, row) for row in self.moments])
        return Cells(self.position[starts], self.starts[starts], moments)

    def coarsened(self, factor: float) -> "Cells":
        position = self.position / factor
        index = np.floor(position)
        shift = position - index
        moments = self.moments / factor ** np.arange(_N_MOMENTS)[:, None]
        for lowest in range(1, _N_MOMENTS):  # Taylor's shift, by synthetic division
            for k in range(_N_MOMENTS - 1, lowest - 1, -1):
                moments[k] += shift * moments[k - 1]
        return Cells(index, self.starts, moments).merged()

    def nodes(self) -> Nodes:
        offsets, basis = lagrange_basis(_N_MOMENTS)
        slots = closed_up(self.position, _N_MOMENTS)
        index, weights = np.zeros((2, slots[-1] + _N_MOMENTS))
        for k, share in enumerate(basis @ self.moments):
            index[slots + k] = self.position + offsets[k]
            weights[slots + k] += share
        used = weights != 0
        return Nodes(index[used], weights[used])

    def centroids(self) -> tuple[Array, Array]:
        """The mean and the standard deviation of each cell's points, in widths."""
        mean = self.moments[1] / self.moments[0]
        variance = self.moments[2] / self.moments[0] - mean**2
        return self.position + mean, np.sqrt(np.maximum(variance, 0))


def closed_up(index: Array, widest_gap: int) -> Array:
    """Integer positions from zero, with wider gaps narrowed to `widest_gap`."""
    positions = np.zeros(len(index), dtype=np.intp)
    np.cumsum(np.minimum(np.diff(index), widest_gap).astype(np.intp), out=positions[1:])
    return positions


class Pyramid:
    """Cells of width unit * 2^level. Coarse levels are exact sums of finer ones.

    The first pass over the points goes at least as fine as `first_level`, which saves
    a search from making more of them.
    """

    def __init__(
        self, points: Points, origin: float, unit: float, first_level: float = math.inf
    ) -> None:
        self.points, self.origin, self.unit = points, origin, unit
        self._first_level = first_level
        self._cells: dict[int, Cells] = {}
        self._nodes: dict[int, Nodes] = {}

    def level_for(self, widest: float, step: int = 1) -> int:
        """The coarsest level that is a multiple of `step` and no wider than given."""
        return step * math.floor(math.log2(widest / self.unit) / step)

    def width(self, level: int) -> float:
        return math.ldexp(self.unit, level)

    def position(self, x: Array, level: int, out: Array | None = None) -> Array:
        position = np.subtract(x, self.origin, out=out)
        position *= 1 / self.width(level)
        return position

    def cells(self, level: int) -> Cells:
        if level in self._cells:
            return self._cells[level]
        finer = [known for known in list(self._cells) if known < level]
        if finer or level > self._first_level:
            source = max(finer) if finer else int(self._first_level)
            cells = self.cells(source).coarsened(2.0 ** (level - source))
        else:
            cells = self._bin(level)
        # Cells that barely summarise the points are not worth their memory.
        if len(cells.position) < max(len(self.points) / 4, 2**16):
            self._cells[level] = cells
        return cells

    def nodes(self, level: int) -> Nodes:
        if level not in self._nodes:
            self._nodes[level] = self.cells(level).nodes()
        return self._nodes[level]

    def _bin(self, level: int) -> Cells:
        points, parts = self.points, []
        # Reusing three buffers keeps this pass, the longest of a fit, in the cache.
        buffers = np.empty((3, min(CHUNK, len(points))))
        for rows in chunks(len(points)):
            fraction, index, term = buffers[:, : rows.stop - rows.start]
            np.floor(self.position(points.x[rows], level, out=fraction), out=index)
            fraction -= index
            starts = run_starts(index)
            if points.equal_weights:
                moments, power = [np.append(starts[1:], len(index)) - starts], fraction
            else:
                moments = [np.add.reduceat(points.weights[rows], starts)]
                power = np.multiply(fraction, points.weights[rows], out=term)
            moments.append(np.add.reduceat(power, starts))
            for _ in range(2, _N_MOMENTS):
                power = np.multiply(power, fraction, out=term)
                moments.append(np.add.reduceat(power, starts))
            parts.append((index[starts], starts + rows.start, np.array(moments)))
        cells = Cells(
            *(np.concatenate(field, axis=-1) for field in zip(*parts, strict=True))
        )
        if points.equal_weights:
            cells.moments[:] *= points.weights[0]
        return cells.merged() if len(parts) > 1 else cells
