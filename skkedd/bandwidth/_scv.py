"""Smoothed cross-validation.

The squared bias of a kernel is the integral of the square of what it changes in a pilot
estimate. Gaussians convolve to Gaussians, so that is a sum over pairs of three of them:
with the pilot's variance, plus twice, once and none of the kernel's.
"""

import math
from functools import cached_property

import numpy as np

from .._core.typing import Array
from ..kernels._gaussian import GaussianProfile
from ..kernels._profiles import FunctionProfile
from ._base import BandwidthSelector
from ._diagnostics import warn_if_not_continuous
from ._docs import with_shared_docs
from ._multivariate.criteria import JointAMISE
from ._multivariate.laplacian import laplacian_summand
from ._multivariate.problem import JointCriterion, JointProblem
from ._pilots import last_stage, plug_in, within_reason
from ._problem import SelectionProblem, in_data_units, variance_plus
from ._search import Curve, Limits, Selection

# For each Gaussian: how often it has the kernel's variance, and its coefficient.
_TERMS = ((2, 1), (1, -2), (0, 1))
_STAGES = 3  # of the pilot, which come closest to R's ks (benchmarks/derivatives.py)


@with_shared_docs
class SCV(BandwidthSelector):
    """Smoothed cross-validation (Hall, Marron and Park 1992; Chacón and Duong 2013).

    It estimates the exact bias from a pilot estimate, where :class:`AMISE` expands it
    for small bandwidths. So it is about as steady, and a little wider. It selects with
    the Gaussian and converts to other kernels. Several features are treated jointly.

    {parameters}
    {attributes}

    Examples
    --------
    >>> from skkedd import SCV
    >>> from skkedd.datasets import marron_wand
    >>> x = marron_wand("separated_bimodal").sample(500, random_state=0)
    >>> round(SCV(deriv_order=1).select(x), 2)
    0.28
    """

    _is_gaussian = True
    _unties = True
    _reported = staticmethod(in_data_units)

    def objective(self, h: float, problem: SelectionProblem) -> float:
        """Return SCV at `h`, for the data divided by their scale."""
        r = problem.deriv_order
        pilot = last_stage(problem, r, _STAGES)[0]
        ratio = h / (pilot * problem.scale)
        terms = [
            (coefficient, GaussianProfile(2 * r, math.sqrt(1 + count * ratio**2)))
            for count, coefficient in _TERMS
        ]
        # One function of the pairs, as its three terms nearly cancel.
        change = FunctionProfile(
            lambda u: np.sum([c * profile(u) for c, profile in terms], axis=0),
            terms[0][1].reach,
        )
        total = (-1) ** r * problem.sums.over_pairs(change, pilot * problem.scale)
        if problem.layers:  # it is the integral of the square of this difference
            first, second = (
                GaussianProfile(r, math.sqrt(0.5 + k * ratio**2)) for k in (0, 1)
            )
            bias = FunctionProfile(lambda u: second(u) - first(u))
            total = problem.layers.squared_integral(total, bias, pilot * problem.scale)
        return variance_plus(0.0, h, problem) + total / pilot ** (2 * r + 1)

    def _joint_criterion(self, problem: SelectionProblem) -> JointCriterion:
        return JointSCV(JointProblem(problem, untie=True), _STAGES)

    def _minimise(self, problem: SelectionProblem, limits: Limits) -> Selection:
        """The bias only grows with h, and the least value lies near the plug-in."""
        warn_if_not_continuous(problem.sample.ties, problem.sample)
        anchor = plug_in(problem, _STAGES)
        around = Limits(anchor / 2, 4 * anchor, limits.tol)
        curve = Curve(lambda h: self.objective(h, problem), around)
        best = int(np.argmin(curve.values))
        is_inside = 0 < best < len(curve.values) - 1
        h = curve.refine(best, problem) if is_inside else curve.bandwidths[best]
        h = within_reason(problem, problem.deriv_order, h)
        return curve.selection(limits.clip_with_warning(h, "SCV", problem.column_name))


class JointSCV(JointAMISE):
    """It has the plug-in's pilot and search, but the exact bias."""

    def log_loss(self, h: Array) -> Array:
        problem = self.problem
        pilots = self.pilots
        total = problem.pairs(pilots, np.sqrt(pilots**2 + 2 * h**2))
        # Each term is followed by its gradient in log h.
        summand = laplacian_summand(problem.order, math.sqrt(2) * h, gradient=True)
        terms = [problem.at_zero(summand)[0], self._of_pilot]
        logs = [problem.log_height(math.sqrt(2) * h), problem.log_height(pilots)]
        for count, coefficient in _TERMS[:2]:
            deviations = np.sqrt(pilots**2 + count * h**2)
            summand = laplacian_summand(problem.order, deviations, gradient=True)
            sums = (total(summand) + problem.at_zero(summand))[0]
            terms.append(
                coefficient * sums * np.append(1, count * (h / deviations) ** 2)
            )
            logs.append(problem.log_height(deviations))
        # The Gaussians' heights overflow with many features, so add in logarithms.
        top = np.max(logs)
        sums = np.exp(logs - top) @ np.array(terms)
        value = max(sums[0], 1e-300)
        return np.append(math.log(value) + top, sums[1:] / value)

    @cached_property
    def _of_pilot(self) -> Array:
        summand = laplacian_summand(self.problem.order, self.pilots)
        value = self.problem.with_diagonal(self.pilots, summand)
        return np.append(value, np.zeros(self.problem.d))
