"""The default selector."""

import math
from functools import partial

import numpy as np

from ..kernels import GAUSSIAN
from ..kernels._reference import normal_reference
from ._base import BandwidthSelector
from ._diagnostics import warn_if_not_continuous
from ._docs import with_shared_docs
from ._multivariate.criteria import JointAuto
from ._multivariate.problem import JointCriterion, JointProblem
from ._pilots import plug_in, within_reason
from ._problem import (
    CLEAR_GAIN,
    SelectionProblem,
    in_data_units,
    is_clear_gain,
    ucv,
    ucv_at_each,
)
from ._search import Curve, Limits, Selection, default_range, follow_down

# In multiples of the plug-in bandwidth. A minimum of UCV between the inner two is used.
# One beyond the outer two is taken for noise, unless it is a clear gain. In between,
# the result blends both, so that a slight change in the data cannot make h jump. They
# were tuned with benchmarks/accuracy.py.
_TRUST = (0.62, 0.78, 1.2, 1.45)
# In so few rows, UCV is too noisy to confirm even plain groups, but the likelihood can.
_FEW_ROWS = 200
# Rows in groups have at least this much less entropy than normal ones of their spread.
_CROWDED = 0.3


@with_shared_docs
class AutoBandwidth(BandwidthSelector):
    """Unbiased cross-validation, held in check by a plug-in estimate.

    It takes UCV's largest minimum near the :class:`AMISE` bandwidth, or else that
    bandwidth. A smaller minimum wins only if its gain is far beyond UCV's noise.
    Rounded values, repeated rows and point masses do not mislead it. It selects with
    the Gaussian and converts to other kernels. Several features are treated jointly.

    {parameters}
    {attributes}

    Examples
    --------
    >>> from skkedd import AutoBandwidth
    >>> from skkedd.datasets import marron_wand
    >>> x = marron_wand("separated_bimodal").sample(500, random_state=0)
    >>> round(AutoBandwidth(deriv_order=1).select(x), 2)
    0.28
    """

    _is_gaussian = True
    _unties = True
    _bins_few_rows = True
    _reported = staticmethod(in_data_units)

    def objective(self, h: float, problem: SelectionProblem) -> float:
        """Return UCV at `h`, for the data divided by their scale."""
        return ucv(h, problem)

    def _joint_criterion(self, problem: SelectionProblem) -> JointCriterion:
        return JointAuto(JointProblem(problem, untie=True))

    def _minimise(self, problem: SelectionProblem, limits: Limits) -> Selection:
        warn_if_not_continuous(problem.sample.ties, problem.sample)
        anchor = plug_in(problem)
        lower, upper = default_range(problem)
        first = Limits(min(lower, anchor / 2), upper, limits.tol)
        curve = Curve(
            partial(ucv, problem=problem),
            first,
            at_each=partial(ucv_at_each, problem=problem),
        )
        follow_down(
            curve,
            problem,
            lambda: not is_clear_gain(problem, curve.bandwidths[0], anchor),
        )

        h = anchor
        grid = curve.bandwidths
        low, *_, high = window = np.multiply(_TRUST, anchor)
        for basin in reversed(curve.basins()):
            # A minimum lies within one grid step of its basin.
            if h == anchor and grid[basin + 1] >= low and grid[basin - 1] <= high:
                found = curve.refine(basin, problem)
                h += (found - anchor) * float(np.interp(found, window, [0, 1, 1, 0]))
            if grid[basin + 1] < h and is_clear_gain(problem, grid[basin], h):
                h = curve.refine(basin, problem)
        h = _for_small_groups(problem, anchor) or h
        h = within_reason(problem, problem.deriv_order, h)
        return curve.selection(
            limits.clip_with_warning(h, "automatic", problem.column_name)
        )


def _for_small_groups(problem: SelectionProblem, anchor: float) -> float | None:
    """The likeliest bandwidth, if it is far narrower and clearly likelier."""
    if problem.n > _FEW_ROWS:
        return None
    x = problem.sample.rows.sorted.merged().x
    # The entropy from the gaps between neighbours (Vasicek 1976) spares most a search.
    entropy = np.log(len(x) * np.diff(x)).mean() + np.euler_gamma
    if entropy > math.log(problem.scale * math.sqrt(2 * math.pi * math.e)) - _CROWDED:
        return None
    r = problem.deriv_order
    widening = normal_reference(problem.n, r) / normal_reference(problem.n, 0)
    grid = anchor / widening * 2.0 ** -np.arange(0, 6, 0.25)
    grid = grid[(grid >= problem.sample.ties.floor(0)) | (grid == grid[0])]
    found = [problem.leave_one_out([GAUSSIAN.derivative_profile(0)], h) for h in grid]
    weights = found[0][0].weights
    logs = np.array([sums.log() for _, sums in found]) - np.log(grid)[:, None]
    best = np.argmax(logs @ weights)
    losses = logs[best] - logs  # (n_bandwidths, n_rows), for paired tests
    means = losses @ weights
    errors = np.sqrt((losses - means[:, None]) ** 2 @ weights / problem.n)
    if grid[best] > grid[0] / 2 or means[0] < CLEAR_GAIN * errors[0]:
        return None
    # The widest within one standard error of the best (Hastie and others 2009).
    return widening * grid[np.argmax(means <= errors)]
