"""The default selector."""

import math

import numpy as np

from .._estimate.orders import total_order
from .._typing import Array
from ._constants import finite_sample_factor
from ._docs import with_shared_docs
from ._doubts import NOTABLE_TIES, clip_with_warning, warn_if_spiky, warn_of_point_mass
from ._joint import JointProblem
from ._joint_criteria import Box, JointAMISE, JointCriterion, JointUCV
from ._optimum import Choice, default_range, follow_down
from ._pilots import plug_in, within_reason
from ._problem import SelectionProblem
from ._search import Curve, Limits
from ._squared_error import CLEAR_GAIN, SquaredErrorSelector, is_clear_gain, ucv
from ._strategies import Task

# Minima of UCV outside these multiples of the plug-in bandwidth are taken for noise,
# unless they are a clear gain.
_LOW, _HIGH = 0.72, 1.25
_LEAST_NEIGHBOURS = 3


@with_shared_docs
class AutoBandwidth(SquaredErrorSelector):
    """Unbiased cross-validation, held in check by a plug-in estimate.

    It takes UCV's largest minimum near the :class:`AMISE` bandwidth, or else that
    bandwidth. A smaller minimum wins only if its gain is far beyond UCV's noise.
    Rounded values, repeated rows and point masses do not mislead it. It selects with
    the Gaussian and converts to other kernels. Several features are treated jointly.

    Parameters
    ----------
    {parameters}

    Attributes
    ----------
    {attributes}

    Examples
    --------
    >>> from skkedd import AutoBandwidth
    >>> from skkedd.datasets import marron_wand
    >>> x = marron_wand("separated_bimodal").sample(500, random_state=0)
    >>> round(AutoBandwidth(deriv_order=1).select(x), 2)
    0.28
    """

    _always_gaussian = True
    _unties = True

    def objective(self, h: float, problem: SelectionProblem) -> float:
        """Return UCV at `h`, for the data divided by their scale."""
        return ucv(h, problem)

    def _search(self, problem: SelectionProblem, limits: Limits) -> Choice:
        warn_of_point_mass(problem)
        anchor = plug_in(problem)
        lower, upper = default_range(problem)
        curve = Curve(
            lambda h: self.objective(h, problem), min(lower, anchor / 2), upper
        )
        follow_down(
            curve,
            problem,
            lambda: not is_clear_gain(problem, curve.bandwidths[0], anchor),
        )

        h, grid = anchor, curve.bandwidths
        for basin in reversed(curve.basins()):
            # A minimum lies within one grid step of its basin.
            if (
                h == anchor
                and grid[basin + 1] >= _LOW * anchor
                and grid[basin - 1] <= _HIGH * anchor
            ):
                bottom = curve.bottom(basin, limits.tol, problem)
                if _LOW * anchor <= bottom <= _HIGH * anchor:
                    h = bottom
            if grid[basin + 1] < h and is_clear_gain(problem, grid[basin], h):
                h = curve.bottom(basin, limits.tol, problem)
        return Choice.on(
            curve, clip_with_warning(within_reason(problem, h), limits, "automatic")
        )

    def _review(self, h: float, problem: SelectionProblem) -> None:
        warn_if_spiky(problem, h)

    def _joint(self, task: Task) -> JointCriterion:
        return _JointAuto(
            JointProblem(task.sample, task.order, task.execution, untie=True)
        )


class _JointAuto(JointUCV):
    """The plug-in bandwidths, unless UCV's nearest minimum is a clear gain."""

    def solve(self, box: Box) -> Array:
        problem = self.problem
        anchor = JointAMISE(problem).solve(box)
        is_free = (anchor > box.lower) & (anchor < box.upper)
        factor = finite_sample_factor(problem.n, problem.order, problem.d)
        anchor = box.clip(np.where(is_free, anchor * factor, anchor))
        has_ties = any(
            c._ties.atom or c._ties.excess >= NOTABLE_TIES for c in problem.columns
        )
        if has_ties or self.is_too_sparse(anchor):
            return anchor
        floor = problem.floor(total_order(problem.order))
        h = self.descend_from(
            anchor, box.complete(np.maximum(floor, anchor / 50), 2 * anchor)
        )
        # On data that lie along a curve, UCV gains until each point is a spike.
        if (
            np.log(h / anchor).sum() < 0
            and problem.n * self.overlap(h) < _LEAST_NEIGHBOURS
        ):
            return anchor
        gain = self.loss(anchor) - self.loss(h)
        return h if gain > CLEAR_GAIN * self._error(np.minimum(h, anchor)) else anchor

    def _error(self, h: Array) -> float:
        """Roughly UCV's standard error, from the squares of its leave-one-out terms."""
        problem = self.problem
        height = 2 ** ((problem.d + total_order(problem.order)) / 2) * self.variance(h)
        return 2 * height * math.sqrt(self.overlap(h / math.sqrt(2)))
