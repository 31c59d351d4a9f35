"""The plug-in selectors that solve an equation for the bandwidth."""

import math
from functools import partial

import numpy as np
from scipy.optimize import brentq

from .._data.points import ROUNDING_NOISE
from . import _pilots as pilots
from ._base import BandwidthSelector
from ._diagnostics import warn_if_not_continuous
from ._docs import with_shared_docs
from ._problem import SelectionProblem
from ._search import Curve, Limits, Loss, Selection, default_range


@with_shared_docs
class SheatherJones(BandwidthSelector):
    """The solve-the-equation plug-in of Sheather and Jones (1991), at any order.

    At order 0 it is R's ``bw.SJ``. The criterion is the squared log ratio of the two
    sides of the equation, which is 0 at the solution.

    {one feature}
    {parameters}
    {attributes}

    Examples
    --------
    >>> from skkedd import SheatherJones
    >>> from skkedd.datasets import marron_wand
    >>> x = marron_wand("separated_bimodal").sample(500, random_state=0)
    >>> round(SheatherJones().select(x), 2)
    0.19
    """

    _is_gaussian = True
    _unties = True

    def objective(self, h: float, problem: SelectionProblem) -> float:
        """Return the squared log ratio of `h` to the bandwidth that it implies."""
        return _Equation(problem)(h) ** 2

    def _minimise(self, problem: SelectionProblem, limits: Limits) -> Selection:
        return _root(_Equation(problem), problem, limits, "Sheather-Jones", which=-1)


def _root(
    equation: Loss, problem: SelectionProblem, limits: Limits, name: str, which: int
) -> Selection:
    """`which` indexes the bandwidths at which the equation rises through zero."""
    warn_if_not_continuous(problem.sample.ties, problem.sample)
    curve = Curve(equation, Limits(*default_range(problem), limits.tol))
    least = ROUNDING_NOISE * problem.scale
    while curve.values.min() > 0 and curve.bandwidths[0] > least:
        curve.cover(curve.bandwidths[0] / 4, curve.bandwidths[0])
    grid = curve.bandwidths
    is_below = curve.values < 0
    rising = np.flatnonzero(is_below[:-1] & ~is_below[1:])
    h = grid[-1 if is_below[-1] else 0]
    if len(rising):
        left, right = grid[rising[which] : rising[which] + 2]
        h = brentq(equation, left, right, xtol=left * limits.tol / 2)
    h = pilots.within_reason(problem, problem.deriv_order, h)
    selection = curve.selection(limits.clip_with_warning(h, name, problem.column_name))
    return selection._replace(values=selection.values**2)


class _Equation:
    """log(h / h*), where the pilot inside h* is itself a power of h."""

    def __init__(self, problem: SelectionProblem) -> None:
        self._problem = problem
        r = problem.deriv_order
        spread = pilots.narrower_spread(problem)
        at_zero = pilots.at_zero
        own, above = (
            self._log_roughness(
                m,
                spread * pilots.next_pilot(m, problem.n, 1, 2**0.5, at_zero(m + 1, 1)),
            )
            for m in (r + 2, r + 3)
        )
        variance = math.sqrt(2 * math.pi) * (2 * r + 1) * problem.kernel.roughness(r)
        self._log_constant = math.log(2 * at_zero(r + 2, 1) / variance) + own - above

    def _log_roughness(self, m: int, g: float) -> float:
        g, value = pilots.roughness_at(self._problem, m, g)
        # Sheather and Jones divide by n (n - 1), although the diagonal is included.
        correction = -math.log1p(-1 / self._problem.n)
        return pilots.log_in_standard_units(m, g, value) + correction

    def __call__(self, h: float) -> float:
        problem = self._problem
        r = self._problem.deriv_order
        log_power = self._log_constant + (2 * r + 5) * math.log(h / problem.scale)
        g = min(math.exp(log_power / (2 * r + 7)), pilots.WIDEST_PILOT)
        return math.log(
            h / pilots.least_amise(problem, r, self._log_roughness(r + 2, g))
        )


_BOTEV_STAGES = 6  # so that the first estimates R(f^(7)) for a density, as Botev's does


@with_shared_docs
class ImprovedSheatherJones(BandwidthSelector):
    """The plug-in of Botev, Grotowski and Kroese (2010), at any order.

    It needs no normal reference, as the bandwidth itself starts the chain of pilots. So
    it resolves narrow peaks that lie far apart. The criterion is the squared log ratio
    of a bandwidth to the one that it implies, which is 0 at the solution.

    {one feature}
    {parameters}
    {attributes}

    Examples
    --------
    >>> from skkedd import ImprovedSheatherJones
    >>> from skkedd.datasets import marron_wand
    >>> x = marron_wand("separated_bimodal").sample(500, random_state=0)
    >>> round(ImprovedSheatherJones().select(x), 2)
    0.19
    """

    _is_gaussian = True
    _unties = True

    def objective(self, h: float, problem: SelectionProblem) -> float:
        """Return the squared log ratio of `h` to the bandwidth that it implies."""
        return _botev_equation(problem, h) ** 2

    def _minimise(self, problem: SelectionProblem, limits: Limits) -> Selection:
        equation = partial(_botev_equation, problem)
        return _root(equation, problem, limits, "improved Sheather-Jones", which=0)


def _botev_equation(problem: SelectionProblem, h: float) -> float:
    """log(h / h*), where h smooths the estimate of the highest roughness."""
    r = problem.deriv_order
    top = r + 1 + _BOTEV_STAGES
    # The square of an estimate at h is a sum over pairs at sqrt(2) h.
    g, value = pilots.roughness_at(problem, top, math.sqrt(2) * h / problem.scale)
    for m in range(top - 1, r + 1, -1):
        # Botev's pilots balance the bias against this multiple of the diagonal.
        multiple = (1 + 2 ** (m + 0.5)) * 2 / 3
        pilot = pilots.next_pilot(m, problem.n / multiple, 1, g, value)
        g, value = pilots.roughness_at(problem, m, pilot)
    log_roughness = pilots.log_in_standard_units(r + 2, g, value)
    return math.log(h / pilots.least_amise(problem, r, log_roughness))
