"""Which optimum a criterion on one feature gets, and what to do if it has none."""

from collections.abc import Callable

import numpy as np

from ..._warnings import warn
from ...kernels._gaussian import GAUSSIAN
from ..reference import from_gaussian, oversmoothed
from ..search import Limits, Selection
from .curve import Curve, Loss
from .diagnostics import warn_of_ties
from .pilots import plug_in, yardstick
from .problem import SelectionProblem
from .squared_error import is_clear_gain

_WIDENING = 4  # a range grows by this factor, which one table of binned pairs serves
_MAX_WIDENINGS = 16  # to 1e-10 of the default range, near the rounding of floats
# A bandwidth is far below the plug-in if it is this many times smaller, or if it makes
# the estimate's variance this many times larger. Tuned with benchmarks/accuracy.py.
_FAR_BELOW = 3.5
_MOST_VARIANCE = 8


def default_range(problem: SelectionProblem) -> tuple[float, float]:
    """kedd's range, but from a robust scale and above the rounding of the data."""
    widest = oversmoothed(problem.kernel, problem.n, problem.deriv_order)
    reference = problem.scale * widest
    lower = max(reference / 10, _lowest(problem))
    return lower, max(2 * reference, 4 * lower)


def _lowest(problem: SelectionProblem) -> float:
    r = problem.deriv_order
    return problem.ties.lowest(r) * from_gaussian(problem.kernel, r)


def follow_down(
    curve: Curve, problem: SelectionProblem, is_done: Callable[[], bool]
) -> None:
    """Widen the range while the loss falls towards small h and points still overlap."""
    to_gaussian = 1 / from_gaussian(problem.kernel, problem.deriv_order)
    for _ in range(_MAX_WIDENINGS):
        edge = curve.bandwidths[0]
        lower = max(edge / _WIDENING, _lowest(problem))
        if is_done() or not curve.falls_towards(0) or lower > 0.99 * edge:
            return
        untied = problem.untied
        density = GAUSSIAN.derivative_profile(0)
        if untied.n * untied.pair_mean(density, edge * to_gaussian) < 1:
            return  # a typical point has fewer than two others within h
        curve.cover(lower, edge)


def largest_basin(
    loss: Loss,
    problem: SelectionProblem,
    limits: Limits,
    name: str,
    rippled: bool,
    rejects_noise: bool,
) -> Selection:
    """Take the interior minimum at the largest h.

    Dips at small h are noise (Hall and Marron 1991), and some criteria fall for ever
    as h grows.
    """
    curve = Curve(loss, limits.around(*default_range(problem)), rippled)
    if not limits.lower and not problem.ties.are_notable:
        follow_down(curve, problem, lambda: bool(curve.basins()))
    if limits.upper == np.inf and not curve.basins() and curve.falls_towards(-1):
        curve.cover(curve.bandwidths[-1], _WIDENING * curve.bandwidths[-1])
    curve.probe_edges()
    rejects_noise &= not limits.lower and limits.upper == np.inf
    for basin in reversed(basins := curve.basins()):
        h = curve.refine(basin, problem)
        if not (rejects_noise and _is_noise(problem, h)):
            warn_of_ties(problem, name)
            return curve.selection(h)
    return without_optimum(curve, problem, limits, name, bool(basins))


def _is_noise(problem: SelectionProblem, h: float) -> bool:
    """Whether h is far below the plug-in bandwidth, for no clear gain."""
    anchor = yardstick(problem)
    r = problem.deriv_order
    far = min(_FAR_BELOW, _MOST_VARIANCE ** (1 / (2 * r + 1)))
    return h * far < anchor and not is_clear_gain(problem, h, anchor)


def without_optimum(
    curve: Curve,
    problem: SelectionProblem,
    limits: Limits,
    name: str,
    has_dips: bool = False,
) -> Selection:
    values = curve.values
    column_name = problem.column_name
    is_finite = bool(np.isfinite(values).any())
    at_lower = is_finite and values[0] <= values[-1]
    if 0 < (edge := limits.lower if at_lower else limits.upper) < np.inf:
        side = "lower" if at_lower else "upper"
        state = f"it is best at `{side}`" if is_finite else "it is nowhere finite"
        warn(
            f"{name} has no optimum inside the range for {column_name}: {state}, so "
            "that edge is used. Widen the range, or leave lower and upper at None.",
            column_name,
        )
        return curve.selection(edge)
    ties = problem.ties
    if not is_finite:
        cause = "It is not finite at any bandwidth that was tried"
    elif has_dips and not ties.are_notable:
        cause = "Its only dips lie far below the plug-in, and noise can explain them"
    elif ties.are_notable or (at_lower and ties.resolution):
        cause = "Tied values (rounded data, repeated rows or a point mass) distort it"
    elif at_lower:
        cause = "It falls towards 0, from noise at this order or from near ties"
    else:
        cause = "It improves without end as h grows, as it can on small or flat samples"
    warn(
        f"{name} has no interior optimum for {column_name}. {cause}. The plug-in "
        "bandwidth is used instead; bandwidth='auto' copes with such data.",
        column_name,
        "ties" if ties.are_notable else "",
    )
    return curve.selection(limits.clip(plug_in(problem)))._replace(is_fallback=True)
