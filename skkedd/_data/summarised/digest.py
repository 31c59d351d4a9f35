"""A bounded number of points that stand for any number of values.

This is a q-digest (Shrivastava et al. 2004) whose nodes keep four moments, as two
stand-ins. Dyadic intervals are merged where that changes a kernel sum least.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._arrays import concatenated_ranges, run_starts
from ..._typing import Array
from ..cells import Cells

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
    def of_cells(cls, cells: Cells) -> "Digest":
        points = cells.stand_ins()
        return cls(
            points.x, points.weights, points.own, np.full(len(points), cells.width)
        )

    @classmethod
    def joined(cls, parts: Sequence["Digest"]) -> "Digest":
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
        # A stand-in that falls on a point mass must not hide it.
        return cls(digest.x[starts], weights, own, blur * (exact <= 0.5))

    def take(self, rows: Array | slice) -> "Digest":
        return Digest(*(field[rows] for field in self))

    def compressed(self) -> "Digest":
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

    def spread(self, is_coarse: Array, spacing: float) -> "Digest":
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
    """The points of the groups of one or two, and two stand-ins for each larger one."""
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
    points = Cells(0.0, 1.0, 2.0 * np.arange(len(starts)), sums).stand_ins()
    group = (points.x // 2).astype(np.intp)
    locations = first[group] + (points.x - 2 * group) * span[group]

    # A group is as blurred as its widest interval, or as its points were on average.
    inner_widths = np.append(np.where(is_cut, 0, widths), 0)[is_merged]
    inherited = np.add.reduceat(weights * blur, starts) / sums[1]
    blurs = np.maximum(np.maximum.reduceat(inner_widths, starts), inherited)
    stand_ins = Digest(locations, points.weights, points.own, blurs[group])
    return digest.take(~is_merged), stand_ins
