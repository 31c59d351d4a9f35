"""The grid, even or not, onto which distinct values were rounded."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import rank_filter

from ..._typing import Array
from ..points import Points

# A value is judged beside this many distinct ones on each side.
NEARBY = 16
# From one gap to the next, the log of the step may drift by this much. A step is then
# the least of some 40 gaps.
_DRIFT = 0.05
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
    size = 2 * NEARBY + 1
    # scipy 1.15.0 corrupts memory if the window is longer than the input.
    return rank_filter(np.pad(weights, size), size - rank, size)[size:-size]


def find_lattice(values: Points) -> Lattice:
    """The step is the lower envelope of the gaps between values of ordinary weight.

    So stray unrounded values do not set it, and continuous ones lie many steps apart.
    """
    anchors = values.x[values.weights >= usual_weights(values) / 10]
    gaps = np.diff(anchors)
    steps = np.exp(_lower_envelope(np.log(gaps)))
    n_steps = np.rint(np.minimum(gaps / steps, _LONGEST_GAP))
    index = np.cumsum(np.append(0, n_steps))
    # Of continuous gaps, 4% pass for one step. Allow twice that, and more if few.
    is_clear = np.mean(n_steps == 1) > min(2 * 0.04 + 6 / len(gaps), 0.6)
    is_shortened = gaps > (_LONGEST_GAP + 0.5) * steps
    position = np.rint(np.interp(values.x, anchors, index, -1, index[-1] + 1)) + 1
    return Lattice(
        bool(is_clear),
        position.astype(np.intp),
        np.interp(values.x, (anchors[1:] + anchors[:-1]) / 2, steps),
        index[:-1][is_shortened] + 1 + _LONGEST_GAP / 2,
    )


def _lower_envelope(logs: Array) -> Array:
    """The highest curve below the log gaps that only drifts or follows a trend."""
    slopes = np.diff(logs)
    is_smooth = np.abs(np.diff(slopes)) < _SMOOTH_BEND
    trend = np.zeros(len(slopes))
    if len(is_smooth):
        is_smooth = np.pad(is_smooth, 1, mode="edge")
        trend = np.abs(slopes) * (is_smooth[1:] & is_smooth[:-1])
    allowed = np.cumsum(np.append(0, _DRIFT + trend))
    from_left = np.minimum.accumulate(logs - allowed) + allowed
    from_right = np.minimum.accumulate((logs + allowed)[::-1])[::-1] - allowed
    return np.minimum(from_left, from_right)
