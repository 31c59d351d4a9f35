"""Maximum-likelihood cross-validation."""

import math

import numpy as np

from .._typing import Array
from ..kernels._gaussian import GAUSSIAN
from ._base import BandwidthSelector
from ._docs import with_shared_docs
from ._doubts import isolation, warn_if_few_points_decide, warn_of_ties
from ._joint import JointProblem
from ._joint_criteria import JointCriterion, JointMLCV
from ._optimum import Choice, default_range, follow_down, without_optimum
from ._problem import SelectionProblem
from ._search import Curve, Limits
from ._strategies import Task


@with_shared_docs
class MLCV(BandwidthSelector):
    """Maximum-likelihood cross-validation.

    It is sensitive to outliers and heavy tails, and warns when a few points decide it.
    It selects for the density, so the bandwidth is the same at every `deriv_order`.
    Several features are treated jointly.

    Parameters
    ----------
    {parameters}

    Attributes
    ----------
    {attributes}

    Examples
    --------
    >>> from skkedd import MLCV
    >>> from skkedd.datasets import marron_wand
    >>> x = marron_wand("separated_bimodal").sample(500, random_state=0)
    >>> round(MLCV().select(x), 2)
    0.19
    """

    _follows_order = False

    def objective(self, h: float, problem: SelectionProblem) -> float:
        """Return minus the mean leave-one-out log-density at `h`."""
        return -problem.leave_one_out_log_density(h)

    def _report(self, objective: Array, problem: SelectionProblem) -> Array:
        return -objective

    def _search(self, problem: SelectionProblem, limits: Limits) -> Choice:
        # The optimum is no smaller than the distances to the nearest neighbours: their
        # root mean square for the Gaussian, and the largest for a compact kernel.
        is_compact = problem.kernel is not GAUSSIAN
        largest, typical = isolation(problem)
        least = largest if is_compact else typical
        lower, upper = default_range(problem)
        lower, upper = limits.around(max(lower, 0.8 * least), max(upper, 4 * least))
        curve = Curve(lambda h: self.objective(h, problem), lower, upper, is_compact)

        def best() -> int:
            return int(np.argmin(curve.values))

        if limits.lower is None and not problem._ties.excess:
            follow_down(curve, problem, lambda: best() > 0)
        if limits.upper is None and best() == len(curve.values) - 1:
            curve.cover(upper, 8 * upper)
        curve.probe_edges()
        if best() in (0, len(curve.values) - 1) or math.isinf(curve.values[best()]):
            return without_optimum(curve, problem, limits, "MLCV")
        h = curve.bottom(best(), limits.tol, problem)
        warn_of_ties(problem, "MLCV")
        warn_if_few_points_decide(problem, h, largest)
        return Choice.on(curve, h)

    def _joint(self, task: Task) -> JointCriterion:
        return JointMLCV(
            JointProblem(task.sample, 0, task.execution, untie=False, can_bin=False)
        )
