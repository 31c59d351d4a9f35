"""Maximum-likelihood cross-validation."""

import math

import numpy as np

from .._core.typing import Array
from ..kernels import GAUSSIAN
from ._base import BandwidthSelector
from ._diagnostics import isolation, warn_if_few_points_decide, warn_of_ties
from ._docs import with_shared_docs
from ._multivariate.criteria import JointMLCV
from ._multivariate.matrix import likelihood_shape
from ._multivariate.problem import JointCriterion
from ._problem import SelectionProblem
from ._search import (
    Curve,
    Limits,
    Selection,
    default_range,
    follow_down,
    without_optimum,
)


@with_shared_docs
class MLCV(BandwidthSelector):
    """Maximum-likelihood cross-validation (Habbema and others 1974, Duin 1976).

    It is sensitive to outliers and heavy tails, and warns when a few points decide it.
    It selects for the density, so the bandwidth is the same at every `deriv_order`.
    Several features are treated jointly.

    {parameters}
    {attributes}

    Examples
    --------
    >>> from skkedd import MLCV
    >>> from skkedd.datasets import marron_wand
    >>> x = marron_wand("separated_bimodal").sample(500, random_state=0)
    >>> round(MLCV().select(x), 2)
    0.19
    """

    _is_for_density = True
    _shaper = staticmethod(likelihood_shape)

    def objective(self, h: float, problem: SelectionProblem) -> float:
        """Return minus the mean leave-one-out log-density at `h`."""
        return -problem.leave_one_out_log_density(h)

    def _reported(self, values: Array, problem: SelectionProblem) -> Array:
        return -values

    def _joint_criterion(self, problem: SelectionProblem) -> JointCriterion:
        return JointMLCV(problem)

    def _minimise(self, problem: SelectionProblem, limits: Limits) -> Selection:
        # The optimum is no smaller than the distances to the nearest neighbours: their
        # root mean square for the Gaussian, and the largest for a compact kernel.
        is_compact = problem.kernel is not GAUSSIAN
        largest, typical = isolation(problem)
        least = largest if is_compact else typical
        lower, upper = default_range(problem)
        first = limits.around(max(lower, 0.8 * least), max(upper, 4 * least))
        curve = Curve(lambda h: self.objective(h, problem), first, is_compact)

        def best() -> int:
            return int(np.argmin(curve.values))

        if not limits.lower and not problem.sample.ties.excess:
            follow_down(curve, problem, lambda: best() > 0)
        if limits.upper == np.inf and best() == len(curve.values) - 1:
            curve.cover(first.upper, 8 * first.upper)
        curve.probe_edges()
        if best() in (0, len(curve.values) - 1) or math.isinf(curve.values[best()]):
            return without_optimum(curve, problem, limits, "MLCV")
        h = curve.refine(best(), problem)
        warn_of_ties(problem, "MLCV")
        warn_if_few_points_decide(problem, h)
        return curve.selection(h)
