"""Which optimum a criterion on one feature gets, and what to do if it has none."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._typing import Array
from .._warnings import warn
from ._constants import from_gaussian, oversmoothed
from ._doubts import NOTABLE_TIES, warn_of_ties
from ._pilots import plug_in
from ._problem import SelectionProblem
from ._search import Curve, Limits, Loss

_WIDENING = 4
_MAX_WIDENINGS = 16


class Choice(NamedTuple):
    """A bandwidth and the curve that led to it."""

    h: float
    bandwidths: Array
    losses: Array

    @classmethod
    def on(cls, curve: Curve, h: float) -> "Choice":
        if curve.bandwidths[0] <= h <= curve.bandwidths[-1]:
            curve.add(h)
        return cls(h, curve.bandwidths, curve.values)


def default_range(problem: SelectionProblem) -> tuple[float, float]:
    """kedd's range, but from a robust scale and above the rounding of the data."""
    reference = problem.scale * oversmoothed(
        problem.kernel, problem.n, problem.deriv_order
    )
    lower = max(reference / 10, _lowest(problem))
    return lower, max(2 * reference, 4 * lower)


def _lowest(problem: SelectionProblem) -> float:
    r = problem.deriv_order
    return 0.7 * problem._ties.floor(r) * from_gaussian(problem.kernel, r)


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
        if problem._untied._neighbours(edge * to_gaussian) < 2:
            return
        curve.cover(lower, edge)


def largest_basin(
    loss: Loss, problem: SelectionProblem, limits: Limits, name: str, rippled: bool
) -> Choice:
    """Take the interior minimum at the largest h.

    Dips at small h are noise, and some criteria fall for ever as h grows.
    """
    curve = Curve(loss, *limits.around(*default_range(problem)), rippled)
    if limits.lower is None and problem._ties.excess < NOTABLE_TIES:
        follow_down(curve, problem, lambda: bool(curve.basins()))
    if limits.upper is None and not curve.basins() and curve.falls_towards(-1):
        curve.cover(curve.bandwidths[-1], _WIDENING * curve.bandwidths[-1])
    curve.probe_edges()
    if basins := curve.basins():
        warn_of_ties(problem, name)
        return Choice.on(curve, curve.bottom(basins[-1], limits.tol, problem))
    return without_optimum(curve, problem, limits, name)


def without_optimum(
    curve: Curve, problem: SelectionProblem, limits: Limits, name: str
) -> Choice:
    values, label = curve.values, problem._sample.labels[0]
    is_finite = bool(np.isfinite(values).any())
    at_lower = is_finite and values[0] <= values[-1]
    if edge := limits.lower if at_lower else limits.upper:
        side = "lower" if at_lower else "upper"
        state = f"it is best at `{side}`" if is_finite else "it is nowhere finite"
        warn(
            f"{name} has no optimum inside the range for {label}: {state}, so that "
            "edge is used. Widen the range, or leave lower and upper at None."
        )
        return Choice.on(curve, edge)
    ties = problem._ties
    if not is_finite:
        cause = "It is not finite at any bandwidth that was tried"
    elif ties.excess >= NOTABLE_TIES or (at_lower and ties.resolution):
        cause = "Tied values (rounded data, repeated rows or a point mass) distort it"
    elif at_lower:
        cause = "It falls towards 0, from noise at this order or from near ties"
    else:
        cause = "It improves without end as h grows, as it can on small or flat samples"
    warn(
        f"{name} has no interior optimum for {label}. {cause}. The plug-in bandwidth "
        "is used instead; bandwidth='auto' copes with such data."
    )
    return Choice.on(curve, limits.clip(plug_in(problem)))
