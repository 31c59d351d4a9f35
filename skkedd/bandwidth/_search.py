"""The search along one bandwidth: which optimum a criterion gets, if it has any."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander
from scipy.optimize import minimize_scalar

from .._core.parameters import check_per_feature, check_positive
from .._core.typing import Array
from .._core.warnings import SmoothingWarning, warn
from .._data.rows import LARGE
from ..kernels import GAUSSIAN
from ..kernels._base import oversmoothed
from ..kernels._reference import from_gaussian
from ._diagnostics import TIES, far_below, warn_if_implausible, warn_of_ties
from ._pilots import plug_in
from ._problem import SelectionProblem, is_clear_gain

_DEFAULT_TOL = 1e-6  # a minimum is flat, so rounding hides it from about 1e-7 on


class Limits(NamedTuple):
    """Numbers, or one per feature. 0 and infinity leave a side to the selector."""

    lower: Any
    upper: Any
    tol: float

    @classmethod
    def checked(cls, lower: Any, upper: Any, tol: Any, n_features: int) -> Limits:
        """From a selector's parameters, which may each be None."""
        lows = np.zeros(n_features)
        highs = np.full(n_features, np.inf)
        if lower is not None:
            lows = check_per_feature(lower, "lower", n_features)
        if upper is not None:
            highs = check_per_feature(upper, "upper", n_features)
        if np.any(lows >= highs):
            raise ValueError(
                f"lower must be below upper; got lower={lower!r}, upper={upper!r}."
            )
        tol = _DEFAULT_TOL if tol is None else check_positive(tol, "tol")
        return cls(lows, highs, tol)

    def clip(self, h: Any) -> Any:
        return np.clip(h, self.lower, self.upper)

    def is_edge(self, h: Any) -> Any:
        return (h == self.lower) | (h == self.upper)

    def around(self, lower: Any, upper: Any, span: float = 4) -> Limits:
        """These limits, completed from a default range to at least a factor `span`."""
        low = np.where(self.lower > 0, self.lower, np.minimum(lower, self.upper / span))
        high = np.where(self.upper < np.inf, self.upper, np.maximum(upper, span * low))
        return Limits(low[()], high[()], self.tol)

    def clip_with_warning(self, h: float, name: str, column_name: str) -> float:
        if (clipped := float(self.clip(h))) != h:
            side = "below `lower`" if clipped > h else "above `upper`"
            warn(
                SmoothingWarning,
                f"The {name} bandwidth for {column_name} lies {side}, so that edge is "
                "used. Widen the range, or leave lower and upper at None.",
                column_name,
            )
        return clipped


class Selection(NamedTuple):
    """A bandwidth, or one per feature, and the curve that led to it."""

    h: Any
    bandwidths: Array
    values: Array
    is_fallback: bool = False  # whether h is the plug-in one, for want of an optimum


# --------------------------------------------------------------------------------------
# Which optimum a criterion on one feature gets, and what to do if it has none.


_WIDENING = 4  # a range grows by this factor, which one table of binned pairs serves
_MAX_WIDENINGS = 16  # to 1e-10 of the default range, near the rounding of floats


def default_range(problem: SelectionProblem) -> tuple[float, float]:
    """kedd's range, but from a robust scale and above the rounding of the data."""
    r = problem.deriv_order
    reference = problem.scale * oversmoothed(problem.kernel, problem.n, r)
    lowest = problem.sample.ties.lowest(r) * from_gaussian(problem.kernel, r)
    lower = max(reference / 10, lowest)
    return lower, max(2 * reference, 4 * lower)


def follow_down(
    curve: Curve, problem: SelectionProblem, is_done: Callable[[], bool]
) -> None:
    """Widen the range while the loss falls towards small h and points still overlap."""
    to_gaussian = 1 / from_gaussian(problem.kernel, problem.deriv_order)
    lowest = problem.sample.ties.lowest(problem.deriv_order) / to_gaussian
    for _ in range(_MAX_WIDENINGS):
        edge = curve.bandwidths[0]
        lower = max(edge / _WIDENING, lowest)
        if not curve.falls_towards(0) or lower > 0.99 * edge or is_done():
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
    estimates_error: bool,
) -> Selection:
    """Take the interior minimum at the largest h.

    Dips at small h are noise (Hall and Marron 1991), and some criteria fall for ever
    as h grows. If the loss estimates the squared error, the plug-in bandwidth and UCV
    can tell which of its dips are real.
    """
    curve = Curve(loss, limits.around(*default_range(problem)), rippled)
    if not (curve.basins() or limits.lower or problem.sample.ties.are_notable):
        follow_down(curve, problem, lambda: bool(curve.basins()))
    if limits.upper == np.inf and not curve.basins() and curve.falls_towards(-1):
        curve.cover(curve.bandwidths[-1], _WIDENING * curve.bandwidths[-1])
    curve.probe_edges()
    is_free = not limits.lower and limits.upper == np.inf
    for basin in reversed(basins := curve.basins()):
        h = curve.refine(basin, problem)
        if estimates_error and is_free and _is_noise(problem, h):
            continue
        if problem.sample.ties.resolution or problem.sample.ties.excess:
            warn_of_ties(problem, name)
        if estimates_error:
            warn_if_implausible(h, problem, name)
        return curve.selection(h)
    return without_optimum(curve, problem, limits, name, bool(basins))


def _is_noise(problem: SelectionProblem, h: float) -> bool:
    """Whether h is far below the plug-in bandwidth, for no clear gain.

    The test of that gain is for distinct values. So with ties it overrules only the
    deepest dips, and the others are used with a warning.
    """
    anchor = plug_in(problem.quick)
    far = far_below(0 if problem.sample.ties.resolution else problem.deriv_order)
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
            SmoothingWarning,
            f"{name} has no optimum inside the range for {column_name}: {state}, so "
            "that edge is used. Widen the range, or leave lower and upper at None.",
            column_name,
        )
        return curve.selection(edge)
    ties = problem.sample.ties
    finding = "no optimum that can be trusted" if has_dips else "no interior optimum"
    if not is_finite:
        cause = "It is not finite at any bandwidth that was tried"
    elif has_dips:
        source = "tied values" if ties.are_notable else "noise"
        cause = (
            f"Its only dips lie far below the plug-in, and {source} can explain them"
        )
    elif ties.are_notable or (at_lower and ties.resolution):
        cause = "Tied values (rounded data, repeated rows or a point mass) distort it"
    elif at_lower:
        cause = "It falls towards 0, from noise at this order or from near ties"
    else:
        cause = "It improves without end as h grows, as it can on small or flat samples"
    warn(
        SmoothingWarning,
        f"{name} has {finding} for {column_name}. {cause}. The plug-in "
        "bandwidth is used instead; bandwidth='auto' copes with such data.",
        column_name,
        TIES if ties.are_notable else "",
    )
    return curve.selection(limits.clip(plug_in(problem)))._replace(is_fallback=True)


# --------------------------------------------------------------------------------------
# A criterion along one bandwidth: its basins, and the lowest point of each.


Loss = Callable[[float], float]

_POINTS_PER_OCTAVE = 6  # a smooth criterion's basins are wider than these steps of 12%
# On a rippled curve, a basin is the lowest point within 4 steps, a factor of 1.6.
_RIPPLE_SPAN = 4
_RIPPLE_STEP = 0.01  # the tolerance of a rough kernel's bandwidth
_LOW_RIDGE = 0.1  # of the curve's rise towards large h; ripples are far lower
_EDGE_PROBE = 1e-4  # the tolerance of a smooth kernel's bandwidth


class Curve:
    """A loss on a geometric grid that can grow at either end.

    It is `rippled` if the kernel has kinks or jumps, each of which leaves a tiny dip.
    """

    def __init__(
        self,
        loss: Loss,
        limits: Limits,
        rippled: bool = False,
        at_each: Callable[[Array], Array] | None = None,
    ) -> None:
        """`at_each` is the loss for a sorted array, if that is quicker."""
        self._loss = loss
        self._at_each = at_each
        self._tol = limits.tol
        self._rippled = rippled
        self._known: dict[float, float] = {}
        self.cover(limits.lower, limits.upper)

    def cover(self, lower: float, upper: float) -> None:
        steps = max(math.ceil(_POINTS_PER_OCTAVE * math.log2(upper / lower) - 1e-6), 4)
        self.add(*(lower * (upper / lower) ** (k / steps) for k in range(steps)), upper)

    def add(self, *bandwidths: float) -> None:
        new = sorted(set(bandwidths) - self._known.keys())
        if self._at_each and len(new) > 1:
            losses = self._at_each(np.array(new))
        else:
            losses = np.array([self._loss(float(h)) for h in new])
        losses = np.fmin(losses, np.inf)  # NaN is worst
        self._known.update(zip(new, losses, strict=True))
        self.bandwidths = np.array(sorted(self._known))
        self.values = np.array([self._known[h] for h in self.bandwidths])

    def selection(self, h: float) -> Selection:
        if min(self._known) <= h <= max(self._known):
            self.add(h)
        return Selection(h, self.bandwidths, self.values)

    def probe_edges(self) -> None:
        """Reveal a minimum that hides between an edge and the next grid point."""
        if not self._rippled:
            lower, upper = self.bandwidths[[0, -1]]
            step = min(_EDGE_PROBE, (upper / lower - 1) / 16)
            for edge, probe in ((0, lower * (1 + step)), (-1, upper / (1 + step))):
                if self.falls_towards(edge):
                    self.add(probe)

    def basins(self) -> list[int]:
        """The grid indices of the interior minima, from small h to large."""
        values = self.values.tolist()
        span = _RIPPLE_SPAN if self._rippled else 1
        minima = [
            k
            for k in range(1, len(values) - 1)
            if values[k] < min(values[max(k - span, 0) : k])
            and values[k] <= min(values[k + 1 : k + span + 1])
            and math.isfinite(values[k])
        ]
        return [k for k in minima if not (self._rippled and _is_ripple(self.values, k))]

    def falls_towards(self, edge: int) -> bool:
        """Whether the loss is lowest at an edge, 0 or -1, among the points near it."""
        values = self.values if edge == 0 else self.values[::-1]
        return bool(
            values[0] < values[1 : 1 + (_RIPPLE_SPAN if self._rippled else 1)].min()
        )

    def refine(self, basin: int, problem: SelectionProblem) -> float:
        """The lowest point of a basin, to the relative tolerance."""
        if self._rippled:
            start = max(basin - _RIPPLE_SPAN, 0)
            near = self.bandwidths[start : basin + _RIPPLE_SPAN + 1]
            # In a large sample, ripples are too many and too shallow to tell apart.
            if problem.n <= LARGE:
                # The uniform kernel's jumps make narrower ripples than kinks do.
                step = _RIPPLE_STEP / (1 if problem.kernel.smoothness else 3)
                return self._zoom(self.bandwidths[basin], near[0], near[-1], step)
            basin = self._lowest_on_finer_grid(near)
        lower, centre, upper = self.bandwidths[basin - 1 : basin + 2]
        if self._at_each:
            return _lowest_by_interpolation(self._at_each, lower, upper)
        found = minimize_scalar(
            lambda step: np.fmin(self._loss(float(centre * math.exp(step))), 1e150),
            bounds=np.log([lower / centre, upper / centre]),
            method="bounded",
            options={"xatol": self._tol / 2},
        )
        is_lower = found.fun <= self._known[centre]
        return float(centre * math.exp(found.x) if is_lower else centre)

    def _lowest_on_finer_grid(self, near: Array) -> int:
        self.add(*np.sqrt(near[1:] * near[:-1]))
        grid = self.bandwidths
        inner = np.flatnonzero((grid > near[0]) & (grid < near[-1]))
        return inner[self.values[inner].argmin()]

    def _zoom(self, start: float, lower: float, upper: float, step: float) -> float:
        """Search ever finer grids around the best few points, ripple by ripple."""
        seen = {start: self._known[start]}
        trials = start * np.exp(step * np.arange(-0.5 // step, 0.5 // step + 1))
        for n_best in (4, 2, *[1] * 24):
            for h in trials.tolist():
                if lower <= h <= upper and h not in seen:
                    seen[h] = np.fmin(self._loss(h), np.inf)
            if step <= self._tol:
                break
            step /= 4
            best = sorted(seen, key=seen.__getitem__)[:n_best]
            trials = np.outer(
                best, np.exp(step * np.array([-3, -2, -1, 1, 2, 3]))
            ).ravel()
        return float(min(seen, key=seen.__getitem__))


_NODES = chebpts1(9)  # across a basin, their polynomial is the loss to 9 digits
_PLACES = np.linspace(-1, 1, 513)
_INTERPOLATION = np.linalg.solve(chebvander(_NODES, 8).T, chebvander(_PLACES, 8).T).T


def _lowest_by_interpolation(
    at_each: Callable[[Array], Array], lower: float, upper: float
) -> float:
    """The minimum of Chebyshev's polynomial, which needs only one call of the loss."""
    middle = math.sqrt(lower * upper)
    losses = at_each(middle * (upper / middle) ** _NODES)
    curve = np.einsum("ij,j->i", _INTERPOLATION, losses - losses.min())
    k = int(curve[1:-1].argmin()) + 1
    before, least, after = curve[k - 1 : k + 2]
    bend = before - 2 * least + after
    shift = (before - after) / (2 * bend) if bend > 0 else 0.0
    place = np.interp(k + shift, np.arange(len(_PLACES)), _PLACES)
    return float(middle * (upper / middle) ** place)


def _is_ripple(values: Array, k: int) -> bool:
    """Whether only a low ridge parts a minimum from lower ground at smaller h."""
    lower = np.flatnonzero(values[:k] < values[k])
    if not len(lower):
        return False
    ridge = values[lower[-1] : k].max()
    rise = values[k:].max()
    return bool(ridge - values[k] < _LOW_RIDGE * (rise - values[k]))
