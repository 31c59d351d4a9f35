"""Score matching: a bandwidth for the gradient of the log-density."""

from dataclasses import replace

import numpy as np

from .._core.arrays import dot, row_sums
from .._core.typing import Array
from .._density.mixture.em import FARTHEST_EM_ROW
from .._sums.multivariate.tiles import GaussianKernels, LeftOut, exponentiate
from ..kernels._gaussian import GAUSSIAN
from ._base import BandwidthSelector
from ._diagnostics import warn_if_few_points_decide, warn_if_not_continuous
from ._docs import with_shared_docs
from ._multivariate.matrix import likelihood_shape
from ._multivariate.problem import JointCriterion, JointProblem, descend
from ._pilots import plug_in
from ._problem import SelectionProblem
from ._search import Curve, Limits, Selection, default_range, without_optimum

# In deviations. Noise can favour a wider kernel, which sets a slope to 0 everywhere.
_WIDEST = 2.0
_USUAL = 2.0  # for normal data, about its bandwidth over the best one for the density


@with_shared_docs
class ScoreMatching(BandwidthSelector):
    """The least leave-one-out loss of Hyvärinen (2005), for `log_density_gradient`.

    The loss is the mean of the Laplacian of the log-density, plus half its squared
    gradient. Up to a constant, that is half the mean squared error of the gradient. The
    bandwidth is the same at every `deriv_order`. Far outliers are not scored, but heavy
    tails widen it. Several features are treated jointly, each in units of its spread.

    {parameters}
    {attributes}

    Examples
    --------
    >>> from skkedd import ScoreMatching
    >>> from skkedd.datasets import marron_wand
    >>> x = marron_wand("separated_bimodal").sample(500, random_state=0)
    >>> round(ScoreMatching().select(x), 2)
    0.27
    """

    _is_gaussian = True
    _unties = True
    _is_for_density = True
    _needs_flat_ends = True
    _shaper = staticmethod(likelihood_shape)

    def objective(self, h: float, problem: SelectionProblem) -> float:
        """Return Hyvärinen's loss at `h`, for the data divided by their scale."""
        profiles = [GAUSSIAN.derivative_profile(order) for order in range(3)]
        points, sums = problem.leave_one_out(profiles, h)
        low, high = problem.sample.scale.inner.x[[0, -1]]
        is_scored = (points.x >= low) & (points.x <= high)
        first, second = sums.ratios()[is_scored].T
        total = dot(points.weights[is_scored], second - first**2 / 2)
        return total * (problem.scale / h) ** 2

    def _reported(self, values: Array, problem: SelectionProblem) -> Array:
        return values / problem.scale / problem.scale

    def _joint_criterion(self, problem: SelectionProblem) -> JointCriterion:
        return JointScoreMatching(problem)

    def _minimise(self, problem: SelectionProblem, limits: Limits) -> Selection:
        warn_if_not_continuous(problem.sample.ties, problem.sample)
        # Below the floor, the second derivative would show the rounding.
        lower, upper = default_range(problem)
        lower = max(min(lower, plug_in(problem)), problem.sample.ties.floor(2))
        upper = max(2 * upper, 4 * lower)
        curve = Curve(lambda h: self.objective(h, problem), limits.around(lower, upper))
        if limits.upper == np.inf and curve.falls_towards(-1):
            curve.cover(curve.bandwidths[-1], 8 * curve.bandwidths[-1])
        curve.probe_edges()
        h = curve.bandwidths[np.argmin(curve.values)]
        if basins := curve.basins():  # dips at small h are noise, as they are in UCV
            h = curve.refine(basins[-1], problem)
        elif limits.is_edge(h) or h != problem.sample.ties.floor(2):
            return without_optimum(curve, problem, limits, "ScoreMatching")
        warn_if_few_points_decide(problem, h, 1, "ScoreMatching", _USUAL)
        return curve.selection(h)


class JointScoreMatching(JointCriterion):
    def __init__(self, problem: SelectionProblem) -> None:
        self.problem = JointProblem(
            replace(problem, deriv_order=1), untie=True, can_bin=False
        )
        points = self.problem.points
        Z = (points.X - np.median(points.X, axis=0)) / self.problem.scales
        self._Z = Z.clip(-FARTHEST_EM_ROW, FARTHEST_EM_ROW)
        is_scored = ~problem.sample.are_far(points.X)
        self._scored = np.flatnonzero(is_scored | ~is_scored.any())

    def value(self, h: Array) -> float:
        return float(self._loss(h)[0])

    def solve(self, limits: Limits) -> Array:
        problem = self.problem
        box = limits.around(
            np.maximum(problem.floor(2), problem.reference / 1000), _WIDEST, 1
        )
        h = descend(self._loss, box.clip(np.full(problem.d, problem.reference)), box)[0]
        for column, own in zip(problem.columns, h * problem.scales, strict=True):
            warn_if_not_continuous(column.sample.ties, column.sample)
            warn_if_few_points_decide(column, own, problem.d, "ScoreMatching", _USUAL)
        return h

    def _loss(self, h: Array) -> Array:
        """The loss, and then its gradient in log h."""
        points = self.problem.points
        U = self._Z / h
        kernels = GaussianKernels.of(U, points.weights)
        powers = np.hstack([U, U**2])  # (n_rows, 2 d)
        precisions = h**-2.0

        def of_tile(V: Array, log_terms: Array) -> Array:
            """For queries V. Means are under the shares that the kernels have there."""
            shares = exponentiate(log_terms)[0]  # (n_queries, n_rows)
            shares /= row_sums(shares)[:, None]
            firsts, seconds = np.hsplit(np.dot(shares, powers), 2)
            # Along each feature, the mean of u = row - query, and of its square.
            means = firsts - V
            squares = seconds - 2 * V * firsts + V**2
            by_feature = (squares - means**2 / 2 - 1) * precisions
            # A bandwidth also moves the shares, by their u^2. So its slope has the
            # covariance of u^2 with what each kernel adds to the loss.
            factors = np.hstack([-2 * V - means, np.ones(V.shape)]) * np.tile(
                precisions, 2
            )
            added = factors @ powers.T  # (n_queries, n_rows)
            added -= np.einsum("ij,ij->i", shares, added)[:, None]
            added *= shares
            firsts, seconds = np.hsplit(np.dot(added, powers), 2)
            slopes = seconds - 2 * V * firsts - 4 * by_feature - 2 * precisions
            return np.column_stack([by_feature.sum(axis=1), slopes])

        def of_rows(part: slice) -> Array:
            scored = self._scored[part]
            tiles = kernels.log_tiles(U[scored], LeftOut.own_rows(points, scored))
            found = np.vstack([of_tile(U[scored[rows]], tile) for rows, tile in tiles])
            return points.weights[scored] @ found

        parts = self.problem.execution.over_rows(of_rows, len(self._scored), len(U))
        return np.sum(parts, axis=0)
