"""A summary of one feature that has a bounded size, and merges with others.

The bulk of a block of rows is binned without sorting, on a grid that later blocks of
the same kind share. Tails, ties and grids that fall out of use go into a digest.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import chunks, concatenated_ranges, dot, run_starts
from ..._core.typing import Array
from ..binning import Cells, add_to_cells, apply_uniform_weights, leading_cells
from ..points import Points, is_uniform
from ..rows import FLOATS_PER_CELL, N_PILOT_VALUES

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
    def of(cls, x: Array, weights: Array) -> Summary:
        blocks = (_summarise(x[rows], weights[rows]) for rows in chunks(len(x), _BLOCK))
        return reduce(lambda so_far, block: cls.merged([so_far, block]), blocks)

    @classmethod
    def merged(cls, parts: Sequence[Summary]) -> Summary:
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

    def in_unit(self, unit: float) -> Summary:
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
    grids, rest = _bin_the_bulk(Points(x[:, None], weights, weights), extent)
    points = rest.in_order().merged() if len(rest) else rest
    digest = Digest(points.x, points.weights, points.own, np.zeros(len(points)))
    return Summary(grids, digest.compressed(), extent, unit, squares)


def _bin_the_bulk(
    rows: Points, extent: tuple[float, float]
) -> tuple[tuple[Cells, ...], Points]:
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


# --------------------------------------------------------------------------------------
# A bounded number of points that stand for any number of values.
# This is a q-digest (Shrivastava et al. 2004) whose nodes keep four moments, as two
# quadrature nodes. Dyadic intervals are merged where that changes a kernel sum least.


_MOST_POINTS = 2**16  # 2 MB
_ROOM = 0.85  # of that is left filled, so that not every chunk needs a compression
_KEPT_TIES = 256  # the heaviest tied values stay exact, as they may be point masses
_MOST_SPREAD = 2**19  # points, whose sums take about 100 MB


class Digest(NamedTuple):
    x: Array  # sorted
    weights: Array
    own: Array  # the weight of one observation
    blur: Array  # the width of the cell that each stands in for; 0 for a true value

    @classmethod
    def of_cells(cls, cells: Cells) -> Digest:
        points = cells.quadrature_nodes()
        return cls(
            points.x, points.weights, points.own, np.full(len(points), cells.width)
        )

    @classmethod
    def joined(cls, parts: Sequence[Digest]) -> Digest:
        """In order, with equal values merged."""
        digest = cls(*map(np.concatenate, zip(*parts, strict=True)))
        if not len(digest.x):
            return digest
        digest = digest.take(np.argsort(digest.x, kind="stable"))
        if len(starts := run_starts(digest.x)) == len(digest.x):
            return digest
        weights = np.add.reduceat(digest.weights, starts)
        own, blur, exact = (
            np.add.reduceat(values * digest.weights, starts) / weights
            for values in (digest.own, digest.blur, digest.blur == 0)
        )
        # A quadrature node that falls on a point mass must not hide it.
        return cls(digest.x[starts], weights, own, blur * (exact <= 0.5))

    def take(self, rows: Array | slice) -> Digest:
        return Digest(*(field[rows] for field in self))

    def compressed(self) -> Digest:
        if len(self.x) <= _MOST_POINTS:
            return self
        tied = np.flatnonzero((self.blur == 0) & (self.weights > 2 * self.own))
        is_kept = np.zeros(len(self.x), dtype=bool)
        heaviest = np.argsort(self.weights[tied], kind="stable")[-_KEPT_TIES:]
        is_kept[tied[heaviest]] = True
        free = self.take(~is_kept)
        widths, costs = _gaps(free)
        is_cut = _cuts(costs, int(_ROOM * _MOST_POINTS))
        return Digest.joined([self.take(is_kept), *_merged(free, widths, is_cut)])

    def spread(self, is_coarse: Array, spacing: float) -> Digest:
        """With these points shared out evenly, so that a kernel sees no spike."""
        coarse = self.take(is_coarse)
        most = np.maximum(np.rint(coarse.weights / coarse.own), 1)
        while True:
            counts = np.minimum(np.ceil(coarse.blur / spacing), most)
            if counts.sum() <= _MOST_SPREAD:
                break
            spacing *= 1.5
        counts = counts.astype(np.intp)
        source = np.repeat(np.arange(len(counts)), counts)
        x, weights, own, blur = coarse.take(source)
        steps = concatenated_ranges(np.zeros_like(counts), counts) + 0.5
        x = x + (steps / counts[source] - 0.5) * blur
        weights = weights / counts[source]
        return Digest.joined([self.take(~is_coarse), Digest(x, weights, own, blur)])


def _gaps(digest: Digest) -> tuple[Array, Array]:
    """For neighbours, the least dyadic interval that holds both, and its merging cost.

    The cost is the log of weight times width squared. The weight alone, as in the
    q-digest, would blur the tails; a higher power would spend the points on them.
    """
    x = digest.x
    weights = digest.weights
    zero = np.searchsorted(x, 0)
    below = _intervals(-x[:zero][::-1], weights[:zero][::-1])[:, ::-1]
    across = np.full((2, int(0 < zero < len(x))), np.inf)
    widths, held = np.hstack([below, across, _intervals(x[zero:], weights[zero:])])
    costs = np.log(held.clip(1e-300)) + 2 * np.log(widths)
    # Merging points loses nothing if each already stands for as wide a cell.
    costs[widths <= np.minimum(digest.blur[1:], digest.blur[:-1])] = -np.inf
    return widths, costs


def _intervals(x: Array, weights: Array) -> Array:
    """Shape (2, n - 1): the width and the weight of each gap's dyadic interval.

    The values x are increasing and not negative.
    """
    bits = np.abs(x).view(np.int64)
    upper = x[1:]
    # Two floats share the interval that their common leading bits name.
    differing = np.frexp((bits[1:] ^ bits[:-1]).astype(float))[1]
    widths = np.ldexp(np.spacing(upper), np.minimum(differing, 53))
    left = np.floor(upper / widths) * widths
    totals = np.cumsum(np.append(0, weights))
    starts, stops = np.searchsorted(x, [left, left + widths])
    return np.array([widths, totals[stops] - totals[starts]])


def _cuts(costs: Array, most: int) -> Array:
    """By bisection on the cost, the gaps that stay open to leave so many points."""
    ranked = np.sort(costs)
    low = 0
    high = len(ranked) - 1
    while high - low > 64:  # points, which are not worth a further step
        middle = (low + high) // 2
        is_cut = costs > ranked[middle]
        # A point stays if it is the first or the second of its group.
        count = np.count_nonzero(is_cut[1:] | is_cut[:-1]) + 2
        if count <= most:
            high = middle
        else:
            low = middle
    return costs > ranked[high]


def _merged(digest: Digest, widths: Array, is_cut: Array) -> tuple[Digest, Digest]:
    """The points of the groups of one or two, and two nodes for each larger one."""
    all_sizes = np.diff(np.flatnonzero(np.r_[True, is_cut, True]))
    is_merged = np.repeat(all_sizes > 2, all_sizes)
    x, weights, own, blur = digest.take(is_merged)
    sizes = all_sizes[all_sizes > 2]
    starts = np.cumsum(sizes) - sizes
    first = x[starts]
    span = x[starts + sizes - 1] - first

    # Each group is stretched onto a cell of its own, with an empty one after it.
    offsets = (x - np.repeat(first, sizes)) / np.repeat(span, sizes)
    terms = [weights * own, weights]
    terms += [weights * power for power in (offsets, offsets**2, offsets**2 * offsets)]
    sums = np.array([np.add.reduceat(term, starts) for term in terms])
    points = Cells(0.0, 1.0, 2.0 * np.arange(len(starts)), sums).quadrature_nodes()
    group = (points.x // 2).astype(np.intp)
    locations = first[group] + (points.x - 2 * group) * span[group]

    # A group is as blurred as its widest interval, or as its points were on average.
    inner_widths = np.append(np.where(is_cut, 0, widths), 0)[is_merged]
    inherited = np.add.reduceat(weights * blur, starts) / sums[1]
    blurs = np.maximum(np.maximum.reduceat(inner_widths, starts), inherited)
    quadrature_nodes = Digest(locations, points.weights, points.own, blurs[group])
    return digest.take(~is_merged), quadrature_nodes


# --------------------------------------------------------------------------------------
# The rows so far: the latest as they came, and the earlier ones as a summary.


# Numbers wait until there are this many (1 MB), as merging a summary takes as long as
# binning them. Fewer are never summarised, and so give exactly the result of one fit.
_MOST_WAITING = 2**17


class Chunk(NamedTuple):
    """Checked rows, and their weights in the user's units. None are 0."""

    X: Array
    weights: Array

    @classmethod
    def joined(cls, parts: Sequence[Chunk]) -> Chunk:
        if len(parts) == 1:
            return parts[0]
        X = np.concatenate([part.X for part in parts])
        if all(part.is_unweighted for part in parts):
            return cls(X, np.broadcast_to(1.0, len(X)))
        return cls(X, np.concatenate([part.weights for part in parts]))

    @property
    def is_unweighted(self) -> bool:
        return is_uniform(self.weights) and self.weights[0] == 1


class Stream(NamedTuple):
    waiting: tuple[Chunk, ...] = ()
    summary: Summary | None = None
    are_counts: bool = True  # whether every weight so far was

    @classmethod
    def merged(cls, parts: Sequence[Stream]) -> Stream:
        """With several features, all rows keep waiting."""
        waiting = [chunk for part in parts for chunk in part.waiting]
        summaries = [part.summary for part in parts if part.summary]
        n_numbers = sum(len(chunk.X) for chunk in waiting)
        n_numbers *= 1 if all(chunk.is_unweighted for chunk in waiting) else 2
        if n_numbers > _MOST_WAITING and waiting[0].X.shape[1] == 1:
            summaries = [*summaries, _summary_of(waiting)]
            waiting = []
        # Like a binary counter, this copies a row only about log(n) times.
        while len(waiting) > 1 and len(waiting[-2].X) <= 2 * len(waiting[-1].X):
            waiting[-2:] = [Chunk.joined(waiting[-2:])]
        if len(summaries) > 1:
            summaries = [Summary.merged(summaries)]
        are_counts = all(part.are_counts for part in parts)
        return cls(tuple(waiting), summaries[0] if summaries else None, are_counts)

    def flushed(self) -> Stream:
        """If there is a summary, with all rows in it."""
        if not (self.summary and self.waiting):
            return self
        summary = Summary.merged([self.summary, _summary_of(self.waiting)])
        return Stream((), summary, self.are_counts)

    def to_plain(self) -> dict[str, Any]:
        """For pickles. The arrays are the same objects, so each is stored once."""
        waiting = [(c.X, None if c.is_unweighted else c.weights) for c in self.waiting]
        plain = {"waiting": waiting, "are_counts": self.are_counts}
        if self.summary:
            grids, digest, *rest = self.summary
            plain["summary"] = list(map(tuple, grids)), tuple(digest), *rest
        return plain

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> Stream:
        waiting = tuple(
            Chunk(X, np.broadcast_to(1.0, len(X)) if weights is None else weights)
            for X, weights in plain["waiting"]
        )
        if "summary" not in plain:
            return cls(waiting, None, plain["are_counts"])
        grids, digest, *rest = plain["summary"]
        summary = Summary(tuple(Cells(*grid) for grid in grids), Digest(*digest), *rest)
        return cls(waiting, summary, plain["are_counts"])


def _summary_of(chunks: Sequence[Chunk]) -> Summary:
    X, weights = Chunk.joined(chunks)
    return Summary.of(X[:, 0], weights)
