"""Maximum-likelihood cross-validation, for one feature and for several."""

import math
from dataclasses import replace

import numpy as np

from .._arrays import dot, dots
from .._select.line.curve import Curve
from .._select.line.diagnostics import (
    isolation,
    warn_if_few_points_decide,
    warn_of_ties,
)
from .._select.line.optimum import default_range, follow_down, without_optimum
from .._select.line.problem import SelectionProblem
from .._select.method import Method
from .._select.search import Limits, Selection, descend
from .._select.table.joint import JointCriterion, JointProblem
from .._select.table.shape import likelihood_shape
from .._select.task import Task
from .._sums.table.gaussian import GaussianSums
from .._sums.table.reductions import totals_and_squares
from .._sums.table.tiles import GaussianKernels, LeftOut
from .._typing import Array
from .._warnings import warn
from ..kernels._gaussian import GAUSSIAN
from ._base import BandwidthSelector
from ._docs import with_shared_docs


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

    def objective(self, h: float, problem: SelectionProblem) -> float:
        """Return minus the mean leave-one-out log-density at `h`."""
        return -problem.leave_one_out_log_density(h)

    def _method(self) -> Method:
        return Method(
            solve=self._solve,
            joint=_JointMLCV,
            report=lambda values, problem: -values,
            shaper=likelihood_shape,
            is_for_density=True,
        )

    def _solve(self, problem: SelectionProblem, limits: Limits) -> Selection:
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

        if not limits.lower and not problem.ties.excess:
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


class _JointMLCV(JointCriterion):
    """By L-BFGS-B. EM, which fits matrices, can keep neither limits nor a tolerance."""

    def __init__(self, task: Task) -> None:
        self.problem = JointProblem(replace(task, order=0), untie=False, can_bin=False)
        self._points = self.problem.points

    def value(self, h: Array) -> float:
        left = self._points.weights @ np.log1p(-self._points.own)
        constant = np.log(self.problem.scales * math.sqrt(2 * math.pi)).sum() + left
        return float(-self._loss(h)[0] - constant)

    def solve(self, limits: Limits) -> Array:
        problem = self.problem
        X = self._points.X
        weights = self._points.weights
        # Only ties draw the likelihood so far below the normal reference.
        box = limits.around(
            np.maximum(problem.lowest(), problem.reference / 1000), 1e100, 1
        )
        # The plain deviation is a start from which outliers are within reach.
        spread = np.sqrt(weights @ ((X - weights @ X) / problem.scales) ** 2)
        h = descend(self._loss, box.clip(problem.reference * spread), box)[0]
        for k, column in enumerate(problem.columns):
            if h[k] == box.lower[k] and not limits.lower[k]:
                warn(
                    f"MLCV has no interior optimum for {column.column_name}. Tied "
                    "values pull it to 0, so the plug-in bandwidth is used for that "
                    "column; bandwidth='auto' copes with such data.",
                    column.column_name,
                    "ties",
                )
                h[k] = limits.clip(problem.separate_plug_ins())[k]
            else:
                warn_of_ties(column, "MLCV")
                warn_if_few_points_decide(column, h[k] * problem.scales[k], problem.d)
        return h

    def _loss(self, h: Array) -> Array:
        """Minus the mean log-density, up to a constant, then its gradient in log h."""
        points = self._points
        kernels = GaussianKernels.of(
            points.X, points.weights, h * self.problem.scales, is_exact=True
        )
        sums = GaussianSums(kernels, self.problem.execution).reduce(
            totals_and_squares,
            points.X,
            LeftOut.own_rows(points, np.arange(len(points))),
        )
        loss = np.log(h).sum() - dot(points.weights, sums.log())
        return np.append(loss, 1 - dots(sums.ratios().T, points.weights))
