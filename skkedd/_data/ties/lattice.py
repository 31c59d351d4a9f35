"""The grid, even or not, onto which distinct values were rounded."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import rank_filter

from ..._typing import Array
from ..points import Points

# A value is judged beside this many distinct ones on each side.
_NEARBY = 16
# Between one value and the next, the log of the step may drift this much unnoticed. A
# step is then the least of some 40 gaps, which 4% of continuous gaps are close to.
_DRIFT = 0.05
_CHANCE_OF_A_STEP = 0.04
# A log gap that bends less than this is on a smooth trend, as with log(1), log(2), ...
_SMOOTH_BEND = 0.2
# On a shorter lattice, noise cannot be told from the shape of the density.
SHORTEST_LATTICE = 20
_LONGEST_GAP = 7  # steps; differences of the sixth order span no more


class Lattice(NamedTuple):
    is_clear: bool  # whether more gaps are one step than continuous values would have
    position: Array  # of each value, in whole steps; long empty stretches are shortened
    step: Array  # around each value
    cuts: Array  # the positions at which a stretch was shortened


def usual_weights(values: Points) -> Array:
    """The third largest nearby, which a point mass or two does not move."""
    is_tied = values.weights > values.own
    usual = _largest_nearby(values.weights, 3)
    if values.weights @ is_tied < 1 / 3:
        return usual
    # Unrounded values between those of a lattice must not hide them from each other.
    of_tied = _largest_nearby(values.weights[is_tied], 8)
    return np.maximum(usual, np.interp(values.x, values.x[is_tied], of_tied))


def _largest_nearby(weights: Array, rank: int) -> Array:
    size = 2 * _NEARBY + 1
    # scipy 1.15.0 corrupts memory if the window is longer than the input.
    return rank_filter(np.pad(weights, size), size - rank, size)[size:-size]


def find_lattice(values: Points) -> Lattice:
    """The step is the lower envelope of the gaps between values of ordinary weight.

    So stray unrounded values do not set it, and continuous ones lie many steps apart.
    """
    x = values.x
    anchors = x[values.weights >= usual_weights(values) / 10]
    logs = np.log(gaps := np.diff(anchors))
    slopes = np.diff(logs)
    is_smooth = np.abs(np.diff(slopes)) < _SMOOTH_BEND
    if len(is_smooth):
        is_smooth = np.pad(is_smooth, 1, mode="edge")
        slopes *= is_smooth[1:] & is_smooth[:-1]
    allowed = np.cumsum(np.append(0, _DRIFT + np.abs(slopes) * bool(len(is_smooth))))
    from_left = np.minimum.accumulate(logs - allowed) + allowed
    from_right = np.minimum.accumulate((logs + allowed)[::-1])[::-1] - allowed
    steps = np.exp(np.minimum(from_left, from_right))
    counts = np.rint(np.minimum(gaps / steps, _LONGEST_GAP))
    index = np.cumsum(np.append(0, counts))
    return Lattice(
        bool(np.mean(counts == 1) > min(2 * _CHANCE_OF_A_STEP + 6 / len(gaps), 0.6)),
        np.rint(np.interp(x, anchors, index, -1, index[-1] + 1)).astype(np.intp) + 1,
        np.interp(x, (anchors[1:] + anchors[:-1]) / 2, steps),
        index[:-1][gaps > (_LONGEST_GAP + 0.5) * steps] + 1 + _LONGEST_GAP / 2,
    )


def without_float_noise(points: Points) -> Points:
    """The distinct values, where 0.1 + 0.2 ties with 0.3, in float32 too.

    Noise splits a value into several, whose gaps are far below all other gaps.
    """
    distinct = points.merged()
    gaps = np.diff(distinct.x)
    edges = np.unique(distinct.index_at(np.linspace(0.02, 0.98, 17)))
    if len(edges) < 4:
        return distinct
    # A gap between lattice values, as neither outliers nor two far clusters decide it.
    wide = np.sort(np.maximum.reduceat(gaps[: edges[-1]], edges[:-1]))[-3]
    for ratio in 10.0 ** -np.arange(2, 10):
        is_noise = gaps < ratio * wide
        # Continuous values would have nine times as many gaps just above.
        if (count := is_noise.sum()) <= 3 * (np.sum(gaps < 10 * ratio * wide) - count):
            continue
        merged = distinct.merged(np.append(True, ~is_noise))
        # Real clusters can be as tight. But floats leave only a few variants, with
        # exact ties among them; and nothing else puts many specks on a lattice.
        is_tied = distinct.weights @ (distinct.weights > distinct.own) > 0.25
        # Narrow peaks beside wide ones have gaps of every size, also around the cut.
        at_the_cut = np.sum((gaps > ratio * wide / 2) & (gaps < 2 * ratio * wide))
        if is_tied and count < _NEARBY * len(merged) and at_the_cut < len(merged) / 5:
            return merged
        spans = np.bincount(np.cumsum(~is_noise), gaps * is_noise)
        is_many = len(merged) >= SHORTEST_LATTICE
        if is_many and spans.max() < gaps[~is_noise].min() / 10:
            return merged if find_lattice(merged).is_clear else distinct
    return distinct
