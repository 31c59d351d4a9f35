"""Whether an estimate has fallen apart into spikes, whatever chose its bandwidth."""

import numpy as np
from scipy.signal import find_peaks

from ..._arrays import closed_up, dot
from ..._data.cells import Cells
from ..._data.points import Points
from ..._data.sample import Sample
from ..._typing import Array
from ..._warnings import has_warned, warn

NOT_CONTINUOUS = "not continuous"  # the kind of warning
_RESOLUTION = 3  # cells per bandwidth, enough to count peaks
_REACH = 4 * _RESOLUTION
_MOST_MODES = 10  # a reader stops believing in them about here
_REAL_PEAK = 3  # in standard errors of prominence; a lone point has 1
# The best bandwidth for a sharp peak leaves ripples in ordinary tails too, which do no
# harm. They are a fault if the data span this many times h sqrt(n), or if one tail is
# this many times as long as the other. Clean Marron-Wand samples pass either in 1% of
# fits (benchmarks/spikes.py).
_SCATTERED = 9
_LOPSIDED = 8.5
# With fewer rows, a user may well want a separate bump for each.
_FEW_ROWS = 100


def neighbour_distances(points: Points) -> Array:
    """Each point's distance to the nearest other observation."""
    gaps = np.diff(points.x, prepend=-np.inf, append=np.inf)
    return np.where(points.weights <= points.own, np.minimum(gaps[:-1], gaps[1:]), 0)


def warn_if_mostly_spikes(sample: Sample, h: float) -> None:
    """For one feature, and the Gaussian's bandwidth."""
    points = sample.rows.summary()
    if sample.n < _FEW_ROWS or len(points) < 2:
        return
    share = dot(points.weights, neighbour_distances(points) > 3 * h)
    if share > 1 / 3:
        warn(
            f"The bandwidth leaves {share:.0%} of the values in "
            f"{sample.column_names[0]} as spikes of their own. If it fits a very "
            "narrow peak, transform the data, for example with a logarithm, or use "
            "AdaptiveKernelDensity.",
            sample.column_names[0],
            "spikes",
        )


def warn_if_many_false_modes(sample: Sample, h: float) -> None:
    # Either explains the spikes, and has its own remedy.
    if has_warned("ties") or has_warned(NOT_CONTINUOUS):
        return
    points = sample.rows.summary()
    least, most = sample.rows.extent[:, 0]
    tails = sorted([sample.scale.centre - least, most - sample.scale.centre])
    if tails[1] < _LOPSIDED * tails[0] and sum(tails) < _SCATTERED * h * sample.n**0.5:
        return
    scores = _peak_scores(points, sample.scale.centre, h)
    n_false = np.count_nonzero(scores < _REAL_PEAK)
    if len(scores) > _MOST_MODES and 2 * n_false > len(scores):
        warn(
            f"The estimate for {sample.column_names[0]} has about {len(scores)} modes, "
            "most of them spikes at a few points: no one bandwidth suits both its bulk "
            "and its tails. Use AdaptiveKernelDensity, or transform the data, for "
            "example with a logarithm.",
            sample.column_names[0],
            "spikes",
        )


def _peak_scores(points: Points, origin: float, h: float) -> Array:
    """The prominence of each mode in standard errors, from linearly binned points."""
    cells = Cells.of(points, origin, h / _RESOLUTION, n_moments=2)
    slots = closed_up(cells.position, 2 * _REACH)
    weights, shifted, squares = table = np.zeros((3, slots[-1] + 2))
    table[:, slots] = *cells.moments, cells.squares
    weights -= np.diff(shifted, prepend=0)
    kernel = np.exp(-0.5 * (np.arange(-_REACH, _REACH + 1) / _RESOLUTION) ** 2)
    peaks, found = find_peaks(
        np.convolve(weights, kernel), prominence=0, wlen=40 * _REACH
    )
    variances = np.convolve(squares, kernel**2)[peaks]
    return found["prominences"] / np.sqrt(variances + 1e-300)
