"""Binning one feature: the moments of the values in each cell of a regular grid.

Empty cells are not kept, so outliers and far clusters cost nothing.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._core.arrays import CHUNK, chunks, run_starts
from .._core.typing import Array
from .points import Points, SortedPoints, is_uniform

# In squared widths: above the rounding of a sum of a million equal terms.
_NO_VARIANCE = 1e-9


# The fewest cells per bandwidth at which a Gaussian criterion is good for 1e-4 in h.
SEARCH_RESOLUTION = 8


def finest_width(scale: float, n: float) -> float:
    """The cell width for a default search, which starts at 0.114 scale n^-1/5."""
    return 0.1 * scale * n**-0.2 / SEARCH_RESOLUTION


class Cells(NamedTuple):
    origin: float
    width: float
    position: Array  # of the left edge, in whole widths; floats, as they can be huge
    # (1 + n_moments, n_cells): the sums of weight times own weight, and then of weight
    # times each power of the offset from the left edge
    sums: Array

    @classmethod
    def of(
        cls, points: SortedPoints, origin: float, width: float, n_moments: int = 4
    ) -> "Cells":
        parts = []
        for rows in chunks(len(points), 2 * CHUNK):
            offset = (points.x[rows] - origin) * (1 / width)
            position = np.floor(offset)
            offset -= position
            starts = run_starts(position)
            term = points.weights[rows].copy()
            sums = np.empty((1 + n_moments, len(starts)))
            np.add.reduceat(term * points.own[rows], starts, out=sums[0])
            for row in sums[1:]:
                np.add.reduceat(term, starts, out=row)
                term *= offset
            parts.append(cls(origin, width, position[starts], sums))
        return parts[0] if len(parts) == 1 else cls.joined(parts)

    @classmethod
    def joined(cls, parts: Sequence["Cells"]) -> "Cells":
        """The sum of cells that lie on one grid."""
        position = np.concatenate([part.position for part in parts])
        position, cell = np.unique(position, return_inverse=True)
        rows = np.concatenate([part.sums for part in parts], axis=1)
        sums = np.array([np.bincount(cell, row) for row in rows])
        return parts[0]._replace(position=position, sums=sums)

    @property
    def squares(self) -> Array:
        """The sum of the squared weights of the observations."""
        return self.sums[0]

    @property
    def moments(self) -> Array:
        """About the left edge, in widths."""
        return self.sums[1:]

    def mean_and_variance(self) -> tuple[Array, Array]:
        """In widths. The variance of equal values is exactly 0."""
        mean, second = self.moments[1:3] / self.moments[0]
        variance = second - mean * mean
        return mean, variance * (variance > _NO_VARIANCE)

    def quadrature_nodes(self) -> SortedPoints:
        """Two points per cell with its first four moments: its Gauss quadrature rule.

        They lie among the cell's values and have positive weights (Golub and Welsch
        1969). If it has only one or two values, they are those.
        """
        total = self.moments[0]
        mean, variance = self.mean_and_variance()
        is_spread = variance > 0
        third_central = self.moments[3] / total - mean * (3 * variance + mean * mean)
        # The two points lie evenly about a middle, which the skew moves off the mean.
        shift = third_central * is_spread / (2 * variance + ~is_spread)
        half_gap = np.sqrt(variance + shift * shift)
        offsets = np.clip(mean + shift + [[-1], [1]] * half_gap, 0, 1)  # (2, n_cells)
        edge = self.origin + self.position * self.width
        x = edge + offsets * self.width

        # Weights that fit the rounded locations keep the mean exact.
        gap = x[1] - x[0]
        upper_share = (
            (mean * self.width - (x[0] - edge)) * (gap > 0) / (gap + (gap == 0))
        )
        upper_share = np.clip(upper_share, 0, 1)
        weights = total * np.array([1 - upper_share, upper_share])

        used = np.flatnonzero(weights.T)
        own = self._own_weights(weights)
        return SortedPoints(
            x.T.ravel()[used, None], weights.T.ravel()[used], own.T.ravel()[used]
        )

    def _own_weights(self, weights: Array) -> Array:
        """For nodes with weights of shape (2, n_cells), that of one observation.

        They are chosen to keep the cell's sum of squared weights.
        """
        light = np.minimum(*weights)
        heavy = np.maximum(*weights)
        if_all_equal = self.squares / self.moments[0]
        # The heavy quadrature node makes up for a light one of less than one
        # observation.
        wanted = np.maximum(if_all_equal, (self.squares - light**2) / heavy)
        own = np.where(wanted > weights * (1 - 1e-9), weights, wanted)
        # That fails where one observation is split between both.
        return np.where(wanted > heavy * (1 + 1e-4), if_all_equal, own)


# --------------------------------------------------------------------------------------
# A summary of one feature that takes one pass over unsorted rows.


# Rows within this many cells of the centre are binned without sorting. The table of
# their sums fits the second-level cache where it is used, and 5 MB in all.
_WINDOW = 2**16
# Rows are read in blocks of this many, which bounds the memory.
_BLOCK = 2**19


@dataclass(frozen=True, eq=False)
class Bins:
    """Four moments per cell, and the rows that are too heavy to be blurred.

    The width is a power of two and the origin is 0, so any two grids nest, and finding
    a value's cell involves no rounding. Weights keep the units that they came in.
    """

    cells: Cells
    heavy: SortedPoints

    @classmethod
    def of(
        cls, rows: Points, width: float, window: Array, heaviest: float = np.inf
    ) -> "Bins":
        """Bin in O(n). `window` is the least, a typical and the greatest value."""
        low, centre, high = np.floor(window / width)
        first = max(low, centre - _WINDOW)
        last = min(high, centre + _WINDOW)
        takes_all = first == low and last == high and heaviest == np.inf
        # As `Cells.sums`, with one spare column for the rows that are left over.
        table = np.zeros((5, int(last - first) + 2))
        parts = []
        heavy = []
        for block in map(rows.take, chunks(len(rows), _BLOCK)):
            rest = block.take(
                add_to_cells(table, block, width, first, heaviest, takes_all)
            )
            heavy.append(rest.take(rest.own > heaviest))
            if len(far := rest.take(rest.own <= heaviest)):
                parts.append(Cells.of(far.in_order(), 0.0, width))
        apply_uniform_weights(table, rows)
        if len(used := np.flatnonzero(table[1, :-1])):
            parts.append(Cells(0.0, width, first + used, table.take(used, axis=1)))
        return cls(Cells.joined(parts), SortedPoints.joined(heavy).in_order())

    @cached_property
    def is_exact(self) -> bool:
        """Whether each cell holds a single value, as with coarsely rounded data."""
        return not self.cells.mean_and_variance()[1].any()

    @cached_property
    def points(self) -> SortedPoints:
        """Points that sum as the rows do, for functions that are smooth in a cell."""
        quadrature_nodes = self.cells.quadrature_nodes()
        return (
            SortedPoints.joined([quadrature_nodes, self.heavy]).in_order()
            if len(self.heavy)
            else quadrature_nodes
        )


def leading_cells(totals: Array, squares: Array) -> Array:
    """Which of consecutive cells exceed both neighbours by about 4 standard errors.

    `squares` are the sums of the squared weights, and so the variances of the totals.
    """
    totals, squares = np.pad([totals, squares], ((0, 0), (1, 1)))
    lead = np.maximum(totals[1:-1] - np.maximum(totals[:-2], totals[2:]), 0)
    # The cell itself counts with 3 errors, so 10 observations stand out among none.
    allowed = 3**2 * squares[1:-1] + 4**2 * (squares[:-2] + squares[2:])
    return lead**2 > allowed


def apply_uniform_weights(table: Array, rows: Points) -> None:
    """`add_to_cells` leaves these out, as they can be applied once at the end."""
    if is_uniform(rows.weights):
        table *= rows.weights[0]
    if is_uniform(rows.own):
        table[0] = table[1] * rows.own[0]


def add_to_cells(
    table: Array,
    rows: Points,
    width: float,
    first: float,
    heaviest: float,
    takes_all: bool,
) -> Array:
    """Add rows to the sums of their cells, of which `first` is the lowest position.

    Return the indices of the rows that lie outside or are too heavy. `takes_all`
    promises that there are none, which saves the check.
    """
    # This is the longest step of a large fit. Reused buffers keep it in the cache.
    buffers = np.empty((3, CHUNK))
    slots = np.empty(CHUNK, dtype=np.intp)
    rest = [np.empty(0, dtype=np.intp)]
    spare = table.shape[1] - 1
    for part in chunks(len(rows)):
        size = part.stop - part.start
        offset, position, term = buffers[:, :size]
        cell = slots[:size]
        np.floor(np.multiply(rows.x[part], 1 / width, out=offset), out=position)
        offset -= position
        position -= first
        if not takes_all:
            outside = (position < 0) | (position >= spare)
            if heaviest < np.inf:
                outside |= rows.own[part] > heaviest
            left = np.flatnonzero(outside)
            position[left] = spare
            rest.append(left + part.start)
        cell[:] = position
        weights = 1.0 if is_uniform(rows.weights) else rows.weights[part]
        if not is_uniform(rows.own):
            np.add.at(table[0], cell, np.multiply(weights, rows.own[part], out=term))
        np.add.at(table[1], cell, weights)
        power = np.multiply(offset, weights, out=term) if np.ndim(weights) else offset
        np.add.at(table[2], cell, power)
        for sums in table[3:]:
            power = np.multiply(power, offset, out=term)
            np.add.at(sums, cell, power)
    return np.concatenate(rest)
