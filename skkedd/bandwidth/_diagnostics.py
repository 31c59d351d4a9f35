"""Warnings about a bandwidth that was found but is doubtful."""

import math

import numpy as np
from scipy.signal import find_peaks

from .._core.arrays import closed_up, dot
from .._core.typing import Array
from .._core.warnings import DataWarning, SmoothingWarning, warn
from .._data.binning import Cells
from .._data.points import SortedPoints
from .._data.sample import Sample
from .._data.ties import VISIBLE_RIPPLE, Ties
from ..kernels._base import oversmoothed
from ..kernels._reference import for_dimension, from_gaussian, normal_reference
from ._pilots import plug_in
from ._problem import SelectionProblem, is_clear_gain

# Kinds of warning.
TIES = "ties"
NOT_CONTINUOUS = "not continuous"


# At this multiple of the best bandwidth, the squared bias is 20 times its best value.
_FAR_ABOVE = 2.1
# A bandwidth is far below the plug-in if it is this many times smaller, or if it makes
# the estimate's variance this many times larger. Tuned with benchmarks/accuracy.py.
_FAR_BELOW = 3.5
_MOST_VARIANCE = 8


def far_below(order: int) -> float:
    return min(_FAR_BELOW, _MOST_VARIANCE ** (1 / (2 * order + 1)))


def isolation(problem: SelectionProblem) -> tuple[float, float]:
    """The largest and the root mean square distance to the nearest other point."""
    points = problem.sample.rows.summary()
    distances = neighbour_distances(points)
    return float(distances.max()), math.sqrt(dot(distances**2, points.weights))


def warn_if_implausible(h: float, problem: SelectionProblem, name: str) -> None:
    r = problem.deriv_order
    anchor = plug_in(problem.quick)
    can_compare = 2 * r <= problem.kernel.smoothness
    # Terrell's bound (1990) holds as n grows, so it gets a margin for small samples.
    widest = problem.scale * oversmoothed(problem.kernel, problem.n, r)
    narrowest = min(widest, anchor) / (
        far_below(r) if problem.sample.ties.resolution else 4
    )
    if h > 1.75 * widest and not problem.sample.boundary.is_bounded:
        doubt = f"{h / widest:.1f} times the most that any density this wide needs"
    elif h > _FAR_ABOVE * anchor and can_compare and is_clear_gain(problem, anchor, h):
        doubt = f"{h / anchor:.1f} times the plug-in, and smooths real detail away"
    elif h < narrowest and not (can_compare and is_clear_gain(problem, h, anchor)):
        doubt = f"{anchor / h:.1f} times below the plug-in, which noise can explain"
    else:
        return
    warn(
        SmoothingWarning,
        f"The {name} bandwidth for {problem.column_name} is {doubt}. The optimum is "
        "probably spurious. Use bandwidth='auto'.",
        problem.column_name,
    )


def warn_if_few_points_decide(
    problem: SelectionProblem,
    h: float,
    n_features: int = 1,
    name: str = "MLCV",
    usual: float = 1.0,
) -> None:
    """If a point has no other in reach, and h is far from the squared error's best.

    Without such points, the criterion gives the `usual` multiple of that best one.
    """
    largest = isolation(problem)[0]
    if largest * from_gaussian(problem.kernel, 0) < 2 * h:
        return
    ratio = h / (plug_in(problem) * for_dimension(problem.n, 0, 0, n_features))
    if ratio > 2.5 * usual:  # the squared error is then about 8 times its least
        warn(
            SmoothingWarning,
            f"A few outliers in {problem.column_name} decide the {name} bandwidth: "
            f"one lies {largest:.3g} from any other value, and the bandwidth is "
            f"{ratio:.3g} times the plug-in one. Drop them, or use bandwidth='auto'.",
            problem.column_name,
        )


def warn_of_ties(problem: SelectionProblem, name: str) -> None:
    """For a criterion that takes every row for an independent draw."""
    if problem.sample.ties.are_notable:
        warn(
            SmoothingWarning,
            f"There are many tied values in {problem.column_name} (repeated rows or a "
            f"point mass), so the {name} bandwidth is probably too small. Use "
            "bandwidth='auto', or give repeated rows as weights with "
            "weight_kind='relative'.",
            problem.column_name,
            TIES,
        )
    else:
        warn_if_not_continuous(problem.sample.ties, problem.sample)


def warn_if_not_continuous(ties: Ties, sample: Sample) -> None:
    """The sample may be the untied one, so its ties are given apart."""
    column_name = sample.column_names[0]
    if ties.point_mass:
        value, share = ties.point_mass
        digits = max(0, math.ceil(-math.log10(max(1 - share, 1e-12)) - 2 + 1e-9))
        message = (
            f"{share:.{digits}%} of {column_name} is tied at {value:g}. A point mass "
            "has no density, so the bandwidth is chosen for the other values. "
            "TabularKernelDensity gives that value a probability of its own."
        )
    elif ties.n_values:
        warn_of_discrete(column_name, ties.n_values)
        return
    elif ties.heaping > 1 and ties.floor(0) > _usual_bandwidth(sample):
        period = ties.resolution / VISIBLE_RIPPLE
        message = (
            f"There is heaping in {column_name}, as if some values were rounded to "
            f"multiples of {period:.3g}. Hiding the heaps takes a wide bandwidth, "
            "which blurs finer detail too. To see that detail and the heaps, pass a "
            f"number below {ties.floor(0):.2g} as the bandwidth."
        )
    else:
        return
    warn(DataWarning, message, column_name, NOT_CONTINUOUS)


def warn_of_discrete(column_name: str, n_values: int) -> None:
    warn(
        DataWarning,
        f"The data in {column_name} are discrete: they are tied at only {n_values} "
        "values, which have no density. TabularKernelDensity gives each a probability.",
        column_name,
        NOT_CONTINUOUS,
    )


def _usual_bandwidth(sample: Sample) -> float:
    return sample.scale.scale * normal_reference(sample.n, 0)


# --------------------------------------------------------------------------------------
# Whether an estimate has fallen apart into spikes, whatever chose its bandwidth.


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


def neighbour_distances(points: SortedPoints) -> Array:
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
            SmoothingWarning,
            f"The bandwidth leaves {share:.0%} of the values in "
            f"{sample.column_names[0]} as spikes of their own. If it fits a very "
            "narrow peak, transform the data, for example with a logarithm, or use "
            "AdaptiveKernelDensity.",
            sample.column_names[0],
            "spikes",
        )


def warn_if_many_false_modes(sample: Sample, h: float) -> None:
    points = sample.rows.summary()
    least, most = sample.rows.extent[:, 0]
    tails = sorted([sample.scale.centre - least, most - sample.scale.centre])
    if tails[1] < _LOPSIDED * tails[0] and sum(tails) < _SCATTERED * h * sample.n**0.5:
        return
    scores = _peak_scores(points, sample.scale.centre, h)
    n_false = np.count_nonzero(scores < _REAL_PEAK)
    if len(scores) > _MOST_MODES and 2 * n_false > len(scores):
        warn(
            SmoothingWarning,
            f"The estimate for {sample.column_names[0]} has about {len(scores)} modes, "
            "most of them spikes at a few points: no one bandwidth suits both its bulk "
            "and its tails. Use AdaptiveKernelDensity, or transform the data, for "
            "example with a logarithm.",
            sample.column_names[0],
            "spikes",
            unless=(TIES, NOT_CONTINUOUS),  # each of which has its own remedy
        )


def _peak_scores(points: SortedPoints, origin: float, h: float) -> Array:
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
