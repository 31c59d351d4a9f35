"""The default selector."""

import math

import numpy as np

from .._model.orders import total_order
from .._select.line.curve import Curve
from .._select.line.diagnostics import warn_if_not_continuous
from .._select.line.optimum import default_range, follow_down
from .._select.line.pilots import plug_in, within_reason
from .._select.line.problem import SelectionProblem
from .._select.line.squared_error import CLEAR_GAIN, in_data_units, is_clear_gain, ucv
from .._select.method import Method
from .._select.search import Limits, Selection
from .._select.table.joint import MOST_FEATURES, JointProblem
from .._typing import Array
from ._base import BandwidthSelector
from ._docs import with_shared_docs
from ._plugin import JointAMISE
from ._ucv import FARTHEST_FALL, JointUCV

# In multiples of the plug-in bandwidth. A minimum of UCV between the inner two is used.
# One beyond the outer two is taken for noise, unless it is a clear gain. In between,
# the result blends both, so that a slight change in the data cannot make h jump. They
# were tuned with benchmarks/accuracy.py.
_TRUST = (0.62, 0.78, 1.2, 1.45)
# With fewer neighbours per row, rows that lie along a curve become separate spikes.
_LEAST_NEIGHBOURS = 3
# A rough descent stops at this slope. It is then within 1% of UCV's variance term of
# the minimum.
_ROUGH_TOL = 0.1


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

    def objective(self, h: float, problem: SelectionProblem) -> float:
        """Return UCV at `h`, for the data divided by their scale."""
        return ucv(h, problem)

    def _method(self) -> Method:
        return Method(
            solve=self._solve,
            joint=lambda task: _JointAuto(JointProblem(task, untie=True)),
            report=in_data_units,
            is_gaussian=True,
            unties=True,
        )

    def _solve(self, problem: SelectionProblem, limits: Limits) -> Selection:
        warn_if_not_continuous(problem.ties, problem.sample)
        anchor = plug_in(problem)
        lower, upper = default_range(problem)
        first = Limits(min(lower, anchor / 2), upper, limits.tol)
        curve = Curve(lambda h: self.objective(h, problem), first)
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
        h = within_reason(problem, problem.deriv_order, h)
        return curve.selection(
            limits.clip_with_warning(h, "automatic", problem.column_name)
        )


class _JointAuto(JointUCV):
    """The plug-in bandwidths, unless UCV's nearest minimum is a clear gain."""

    def solve(self, limits: Limits) -> Array:
        problem = self.problem
        anchor = self.widened(JointAMISE(problem).solve(limits), limits)
        has_ties = any(c.ties.point_mass or c.ties.are_notable for c in problem.columns)
        if has_ties or problem.d > MOST_FEATURES:
            return anchor
        floor = problem.floor(total_order(problem.order))
        box = limits.around(np.maximum(floor, anchor / FARTHEST_FALL), 2 * anchor, 1)
        h = anchor
        gain = 0.0
        # Most minima are no clear gain, which a few steps are enough to show.
        for tol, share in ((max(_ROUGH_TOL, box.tol), 0.5), (box.tol, 1)):
            h, fall = self.descend_from(h, box._replace(tol=tol))
            gain += fall
            least = share * CLEAR_GAIN * self._error(np.minimum(h, anchor))
            if gain <= least or self.is_too_sparse(anchor):
                return anchor
        is_narrower = np.log(h / anchor).sum() < 0
        is_spiky = is_narrower and problem.n * self.overlap(h) < _LEAST_NEIGHBOURS
        return anchor if is_spiky else h

    def _error(self, h: Array) -> float:
        """Roughly UCV's standard error, from the squares of its leave-one-out terms."""
        problem = self.problem
        height = 2 ** ((problem.d + total_order(problem.order)) / 2) * self.variance(h)
        return 2 * height * math.sqrt(self.overlap(h / math.sqrt(2)))
