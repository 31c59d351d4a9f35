"""A summary of one feature that takes one pass over unsorted rows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._arrays import CHUNK, chunks
from .._typing import Array
from .cells import Cells
from .points import Points, Table, is_uniform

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
    heavy: Points

    @classmethod
    def of(
        cls, rows: Table, width: float, window: Array, heaviest: float = np.inf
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
        return cls(Cells.joined(parts), Points.joined(heavy).in_order())

    @cached_property
    def is_exact(self) -> bool:
        """Whether each cell holds a single value, as with coarsely rounded data."""
        return not self.cells.mean_and_variance()[1].any()

    @cached_property
    def points(self) -> Points:
        """Points that sum as the rows do, for functions that are smooth in a cell."""
        stand_ins = self.cells.stand_ins()
        return (
            Points.joined([stand_ins, self.heavy]).in_order()
            if len(self.heavy)
            else stand_ins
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


def apply_uniform_weights(table: Array, rows: Table) -> None:
    """`add_to_cells` leaves these out, as they can be applied once at the end."""
    if is_uniform(rows.weights):
        table *= rows.weights[0]
    if is_uniform(rows.own):
        table[0] = table[1] * rows.own[0]


def add_to_cells(
    table: Array,
    rows: Table,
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
