"""A summary of one feature that has a bounded size, and merges with others.

The bulk of a block of rows is binned without sorting, on a grid that later blocks of
the same kind share. Tails, ties and grids that fall out of use go into a digest.
"""

import math
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from ..._arrays import chunks, dot, run_starts
from ..._typing import Array
from ..bins import add_to_cells, apply_uniform_weights, leading_cells
from ..cells import Cells
from ..points import Table, is_uniform
from ..rows import FLOATS_PER_CELL, N_PILOT_VALUES
from .digest import Digest

_MOST_CELLS = 2**15  # 1.5 MB
# Cells of one block. The rest is room for the medians of later blocks to differ.
_WINDOW = _MOST_CELLS * 7 // 8
# The fullest cell should hold this share. Normal data then get 1,000 to 2,000 cells per
# deviation, which is 4 to 8 per bandwidth at 10^12 values.
_CELL_SHARE = 2**-11
_SPAN = 128  # rows of the pilot, which give a local density to 10%
_BLOCK = 2**20  # rows, which bounds the memory
# If fewer of the pilot's values are distinct, most cells would hold ties.
_LEAST_DISTINCT = 0.9


class Summary(NamedTuple):
    """Weights are in multiples of `unit`, so that their squares stay finite."""

    grids: tuple[Cells, ...]  # of different widths
    digest: Digest
    extent: tuple[float, float]
    unit: float
    squares: float  # the sum of the squared weights of the rows

    @classmethod
    def of(cls, x: Array, weights: Array) -> "Summary":
        blocks = (_summarise(x[rows], weights[rows]) for rows in chunks(len(x), _BLOCK))
        return reduce(lambda so_far, block: cls.merged([so_far, block]), blocks)

    @classmethod
    def merged(cls, parts: Sequence["Summary"]) -> "Summary":
        unit = max(part.unit for part in parts)
        parts = [part if part.unit == unit else part.in_unit(unit) for part in parts]
        by_width: dict[float, list[Cells]] = {}
        for grid in (grid for part in parts for grid in part.grids):
            by_width.setdefault(grid.width, []).append(grid)
        grids = [Cells.joined(same) for same in by_width.values()]
        grids.sort(key=lambda grid: -grid.moments[0].sum())
        digests = [part.digest for part in parts]
        while sum(len(grid.position) for grid in grids) > _MOST_CELLS:
            digests.append(Digest.of_cells(grids.pop()))
        lows, highs = zip(*(part.extent for part in parts), strict=True)
        return cls(
            tuple(grids),
            Digest.joined(digests).compressed(),
            (min(lows), max(highs)),
            unit,
            sum(part.squares for part in parts),
        )

    @property
    def is_blurred(self) -> bool:
        return bool(self.grids or self.digest.blur.any())

    def as_digest(self) -> Digest:
        return Digest.joined([self.digest, *map(Digest.of_cells, self.grids)])

    def in_unit(self, unit: float) -> "Summary":
        x, weights, own, blur = self.as_digest()
        ratio = self.unit / unit
        digest = Digest(x, weights * ratio, own * ratio, blur)
        digest = digest.take(digest.own**2 > 0)
        return Summary((), digest, self.extent, unit, self.squares * ratio**2)


def _summarise(x: Array, weights: Array) -> Summary:
    heaviest = weights[0] if is_uniform(weights) else weights.max()
    # The unit is a power of 2^128, so it is 1 for all but extreme weights.
    unit = 2.0 ** (128 * math.trunc(math.log2(heaviest) / 128))
    weights = weights if unit == 1 else weights / unit
    squares = len(x) * weights[0] ** 2 if is_uniform(weights) else dot(weights, weights)
    extent = float(x.min()), float(x.max())
    grids, rest = _bin_the_bulk(Table(x[:, None], weights, weights), extent)
    points = rest.in_order().merged() if len(rest) else rest
    digest = Digest(points.x, points.weights, points.own, np.zeros(len(points)))
    return Summary(grids, digest.compressed(), extent, unit, squares)


def _bin_the_bulk(
    rows: Table, extent: tuple[float, float]
) -> tuple[tuple[Cells, ...], Table]:
    """A grid, if one suits the rows, and those rows that it would blur or misses."""
    if len(rows) < _MOST_CELLS:
        return (), rows
    rng = np.random.default_rng(0)
    drawn = rng.choice(len(rows), N_PILOT_VALUES, replace=False, shuffle=False)
    pilot = np.sort(rows.x[drawn])
    pilot = pilot[run_starts(pilot)]
    if len(pilot) < _LEAST_DISTINCT * len(drawn):
        return (), rows
    # The width that all rows would fill at the pilot's greatest density.
    narrowest = np.min(pilot[_SPAN:] - pilot[:-_SPAN]) * len(pilot) / _SPAN
    centre = pilot[len(pilot) // 2]
    width = narrowest * _CELL_SHARE
    if width < max(FLOATS_PER_CELL * math.ulp(centre), 1e-200):
        return (), rows
    width = 2.0 ** math.floor(math.log2(width))
    low, middle, high = np.floor(np.insert(extent, 1, centre) / width)
    first = max(low, middle - _WINDOW / 2)
    size = int(min(high - first + 1, _WINDOW))

    table = np.zeros((5, size + 1))  # with a spare column for the rows left over
    takes_all = first == low and first + size - 1 == high
    rest = add_to_cells(table, rows, width, first, math.inf, takes_all)
    table[:, -1] = 0
    apply_uniform_weights(table, rows)
    # The rows of a cell that stands out may be a point mass or a narrow peak.
    stands_out = leading_cells(table[1], table[0])
    stands_out |= table[1] > 4 * _CELL_SHARE * table[1].sum()
    if stands_out.any():
        cells = (np.floor(rows.x * (1 / width)) - first).clip(-1, size)
        rest = np.append(rest, np.flatnonzero(stands_out[cells.astype(np.intp)]))
    used = np.flatnonzero((table[1] > 0) & ~stands_out)
    grid = Cells(0.0, width, first + used, table.take(used, axis=1))
    return (grid,) if len(used) else (), rows.take(rest)
