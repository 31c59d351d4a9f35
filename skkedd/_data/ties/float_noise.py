"""Values that differ only by the rounding of floats, as 0.1 + 0.2 and 0.3 do.

Such noise splits a value into a clump, whose gaps are far below all other gaps. But a
real cluster can be as tight, so clumps are merged only if they also look like rounding.
"""

import numpy as np

from ..._typing import Array
from ..points import Points
from .lattice import NEARBY, SHORTEST_LATTICE, find_lattice


def without_float_noise(points: Points) -> Points:
    """The distinct values, with each clump of noise as one."""
    distinct = points.merged()
    gaps = np.diff(distinct.x)
    for cut in _cuts_below_a_void(distinct, gaps):
        merged = distinct.merged(np.append(True, gaps >= cut))
        if _are_few_variants(distinct, merged, gaps, cut):
            return merged
        if len(merged) >= SHORTEST_LATTICE and _are_specks(gaps, cut):
            # Nothing but noise puts many tiny clumps on a lattice.
            return merged if find_lattice(merged).is_clear else distinct
    return distinct


def _cuts_below_a_void(distinct: Points, gaps: Array) -> list[float]:
    """Lengths, from long to short, with many gaps below and few just above."""
    edges = np.unique(distinct.index_at(np.linspace(0.02, 0.98, 17)))
    if len(edges) < 4:
        return []
    # The third longest among the longest gaps of 16 slices is one between true values,
    # as neither outliers nor two far clusters can decide it.
    true_gap = np.sort(np.maximum.reduceat(gaps[: edges[-1]], edges[:-1]))[-3]
    cuts = true_gap * 10.0 ** -np.arange(1, 10)
    below = np.array([np.count_nonzero(gaps < cut) for cut in cuts])
    # Continuous values have nine times as many gaps in the decade above as below.
    return cuts[1:][below[1:] > 3 * (below[:-1] - below[1:])].tolist()


def _are_few_variants(
    distinct: Points, merged: Points, gaps: Array, cut: float
) -> bool:
    """Floats leave only a few variants of a value, so many rows tie exactly."""
    has_ties = distinct.weights @ (distinct.weights > distinct.own) > 0.25
    are_few = len(distinct) - len(merged) < NEARBY * len(merged)
    # Narrow peaks beside wide ones have gaps of every size, also around the cut.
    around_the_cut = np.count_nonzero((gaps > cut / 2) & (gaps < 2 * cut))
    return bool(has_ties and are_few and around_the_cut < len(merged) / 5)


def _are_specks(gaps: Array, cut: float) -> bool:
    """Whether every clump is far narrower than the gaps between clumps."""
    is_noise = gaps < cut
    widths = np.bincount(np.cumsum(~is_noise), gaps * is_noise)
    return bool(widths.max() < gaps[~is_noise].min() / 10)
