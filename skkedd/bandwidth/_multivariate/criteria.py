"""The criteria that choose the bandwidths of several features jointly."""

import math
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ..._core.arrays import dot
from ..._core.orders import total_order
from ..._core.typing import Array
from ..._core.warnings import FewRowsWarning, SmoothingWarning, warn
from ..._sums.multivariate.blocks import GaussianSums
from ..._sums.multivariate.pairs import Total
from ..._sums.multivariate.tiles import GaussianKernels, LeftOut, totals_and_squares
from ...kernels._base import rate
from ...kernels._reference import finite_sample_factor, normal_reference
from .._diagnostics import (
    TIES,
    warn_if_few_points_decide,
    warn_if_not_continuous,
    warn_of_ties,
)
from .._pilots import at_zero, default_stages, final_pilot, plug_in
from .._problem import CLEAR_GAIN, SelectionProblem
from .._search import Limits
from .laplacian import curvature_sums, laplacian_summand
from .neighbourhood import Neighbourhoods
from .problem import (
    MOST_FEATURES,
    RAY,
    WIDEST,
    JointCriterion,
    JointProblem,
    descend,
    times_exp,
)


class JointAMISE(JointCriterion):
    """The plug-in of Wand and Jones (1994), with one pilot that is shaped by column."""

    def __init__(self, problem: JointProblem, stages: int | None = None) -> None:
        # Few stages do, as `_reference_spread` already follows each column's detail.
        if stages is None:
            usual = default_stages(problem.n, total_order(problem.order))
            stages = max(1, usual - problem.d - 2)
        self.problem = problem
        self._stages = stages

    def value(self, h: Array) -> float:
        return float(times_exp(np.ones(()), self.log_loss(h)[0]))

    def solve(self, limits: Limits) -> Array:
        for column in self.problem.columns:
            warn_if_not_continuous(column.sample.ties, column.sample)
        # A point mass would draw the common pilot, and so every bandwidth, to 0.
        if self.problem.has_point_mass:
            return limits.clip(self.problem.separate_plug_ins())
        return self.optimum(limits)

    def optimum(self, limits: Limits) -> Array:
        problem = self.problem
        start = np.full(problem.d, problem.reference)
        floor = np.maximum(problem.floor(total_order(problem.order)), 1e-4 * start)
        box = limits.around(floor, WIDEST, 1)._replace(tol=1e-8)
        return descend(self.log_loss, start, box)[0]

    def log_loss(self, h: Array) -> Array:
        """The log of the AMISE, and then its gradient in log h."""
        problem = self.problem
        matrix, log_bias_height = self._bias_matrix
        summand = laplacian_summand(problem.order, math.sqrt(2) * h, gradient=True)
        # The variance and the squared bias, each followed by its gradient: (2, 1 + d).
        bias_gradient = h**2 * (matrix @ h**2)
        bias = np.append(bias_gradient.sum() / 4, bias_gradient)
        terms = np.array([problem.at_zero(summand)[0], bias])
        # The Gaussians' heights overflow with many features, so add in logarithms.
        values = terms[:, 0].clip(1e-300)
        log_heights = np.array([problem.log_height(math.sqrt(2) * h), log_bias_height])
        logs = np.log(values) + log_heights
        log_total = np.logaddexp(*logs)
        return np.append(log_total, np.exp(logs - log_total) / values @ terms[:, 1:])

    @cached_property
    def pilots(self) -> Array:
        """The deviations of the Gaussian that estimates the density's roughness."""
        problem = self.problem
        if not self._stages:
            return np.full(problem.d, math.sqrt(2))
        m = total_order(problem.order) + 2
        g = final_pilot(self._roughness, m, problem.n, problem.d, self._stages)
        return np.maximum(g * self._reference_spread, problem.floor(2 * m))

    @cached_property
    def _bias_matrix(self) -> tuple[Array, Array]:
        """Inner products of the derivative's second partials, and their log factor."""
        problem = self.problem
        summand = partial(curvature_sums, problem.order, self.pilots)
        if self._stages:
            sums = problem.with_diagonal(self.pilots, summand)
        else:
            sums = problem.n * problem.at_zero(summand)
        return sums, problem.log_height(self.pilots)

    @cached_property
    def _reference_spread(self) -> Array:
        """Each column's deviation, as its own plug-in bandwidth implies it.

        A column with fine detail needs a narrower pilot than a bell-shaped one. Order 0
        and a fixed number of stages keep this steady.
        """
        if self.problem.d > MOST_FEATURES:
            return np.ones(self.problem.d)
        spreads = [
            plug_in(column.untied, stages=5, order=0)
            / normal_reference(column.untied.n, 0)
            for column in self.problem.columns
        ]
        return np.minimum(spreads / self.problem.scales, 1)

    def _roughness(self, m: int, g: float) -> tuple[float, float]:
        problem = self.problem
        spread = self._reference_spread
        pilots = np.maximum(g * spread, problem.floor(2 * m))
        summand = partial(_stretched_sums, m, pilots, spread)
        total = problem.with_diagonal(pilots, summand).item()
        value = total * g ** (2 * m) * math.exp(-np.log(pilots / (g * spread)).sum())
        return g, max(value, at_zero(m, problem.d) * 1e-30)


def _stretched_sums(
    m: int, pilots: Array, spread: Array, squares: Array, weights: Array
) -> Array:
    stretched = squares * spread[:, None] ** -2
    return laplacian_summand(m, pilots / spread)(stretched, weights)


# One table of binned pairs serves this factor to either side of a bandwidth.
_BOX = 1.5
# This far below the plug-in bandwidths, UCV is taken to fall without end.
FARTHEST_FALL = 50
_MAX_BOXES = 12  # enough to fall that far
# With fewer neighbours per row, nine rows in ten play no part in the criterion.
_FEW_NEIGHBOURS = 0.1


class JointUCV(JointCriterion):
    """The form of Chacón and Duong (2013), for a diagonal matrix."""

    def __init__(self, problem: JointProblem) -> None:
        self.problem = problem

    def value(self, h: Array) -> float:
        total = self.problem.pairs(h, math.sqrt(2) * h)
        return float(self._loss(total, h, gradient=False)[0])

    def along_ray(self, h: Array) -> Array:
        if self.problem.plane or self.problem.d > MOST_FEATURES:
            return super().along_ray(h)
        # Two steps along the ray halve the variance, which squares each term. So one
        # pass over the pairs, from the two widest Gaussians, gives the whole ray.
        widest = math.sqrt(2) * np.outer(RAY[:-3:-1], h)
        losses = self._losses(self.problem.pairs(h, h), widest, gradient=False, count=6)
        return losses.T.ravel()[len(RAY) - 1 :: -1]

    def solve(self, limits: Limits) -> Array:
        problem = self.problem
        start = JointAMISE(problem).optimum(limits)
        if problem.d > MOST_FEATURES:
            warn(
                FewRowsWarning,
                f"There are too few rows for {problem.d} features, as UCV needs pairs "
                "that are close in all of them. The plug-in bandwidths are used "
                "instead. Use bandwidth='auto', or fewer features.",
            )
            return self.widened(start, limits)
        box = limits.around(
            np.maximum(problem.lowest(), start / FARTHEST_FALL), WIDEST, 1
        )
        h = self.descend_from(start, box)[0]
        if (is_stuck := box.is_edge(h) & ~limits.is_edge(h)).any():
            column_name = problem.column_names[is_stuck.argmax()]
            warn(
                SmoothingWarning,
                f"UCV has no interior optimum for {column_name}. The likely cause is "
                "tied values, or too few rows for so many features. The plug-in "
                "bandwidths are used instead; bandwidth='auto' copes with such data.",
            )
            return limits.clip(problem.separate_plug_ins())
        for column in problem.columns:
            warn_of_ties(column, "UCV")
        if self.is_too_sparse(start):
            warn(
                FewRowsWarning,
                f"There are too few rows for {problem.d} features: a handful of close "
                "pairs decides the UCV bandwidths. Use bandwidth='auto', or fewer "
                "features.",
            )
        return h

    def widened(self, h: Array, limits: Limits) -> Array:
        """Plug-in bandwidths, corrected for the asymptotic bias being too large."""
        factor = finite_sample_factor(
            self.problem.n, self.problem.order, self.problem.d
        )
        return limits.clip(np.where(limits.is_edge(h), h, h * factor))

    def descend_from(self, h: Array, limits: Limits) -> tuple[Array, float]:
        """The nearest minimum, and how far UCV fell.

        The descent goes from box to box, as one table of binned pairs serves only a
        narrow range of bandwidths.
        """
        # Near its minimum, UCV curves by this many times its variance term.
        curvature = 1 / rate(self.problem.order, self.problem.d)
        gain = 0.0
        tol = limits.tol / curvature
        for _ in range(_MAX_BOXES):
            box = Limits(limits.clip(h / _BOX), limits.clip(h * _BOX), tol)
            total = self.problem.pairs(box.lower, math.sqrt(2) * box.upper)
            loss_scale = curvature * self.variance(h)
            h, fall = descend(partial(self._loss, total, loss_scale=loss_scale), h, box)
            gain += fall * loss_scale
            if not (is_moving := box.is_edge(h) & ~limits.is_edge(h)).any():
                break
        return np.where(is_moving, np.where(h == box.lower, *limits[:2]), h), gain

    def overlap(self, h: Array) -> float:
        """The mean of exp(-|u|^2 / 2) over pairs of two observations."""
        total = self.problem.pairs(h, h)(laplacian_summand(0, h))
        return max(total.item() / (1 - 1 / self.problem.n), 0)

    def is_too_sparse(self, h: Array) -> bool:
        return self.problem.n * self.overlap(h) < _FEW_NEIGHBOURS

    def variance(self, h: Array) -> float:
        """UCV's term for the variance of the estimate."""
        problem = self.problem
        wide = math.sqrt(2) * h
        own = problem.at_zero(laplacian_summand(problem.order, wide))
        return times_exp(own, problem.log_height(wide)).item()

    def _loss(
        self, total: Total, h: Array, gradient: bool = True, loss_scale: float = 1.0
    ) -> Array:
        return self._losses(total, math.sqrt(2) * h, gradient, 2)[0] / loss_scale

    def _losses(self, total: Total, widest: Array, gradient: bool, count: int) -> Array:
        """UCV at `count` - 1 bandwidths, each with half the variance of the last.

        UCV needs the kernel, and its convolution, which has twice the variance. So each
        Gaussian from `widest` down serves two neighbouring bandwidths.
        """
        problem = self.problem
        summand = laplacian_summand(problem.order, widest, gradient, count)
        own = problem.at_zero(summand)
        others = total(summand) / (1 - 1 / problem.n)
        halvings = np.arange(count)[:, None] * problem.d * math.log(2) / 2
        logs = problem.log_height(widest)[..., None, None] + halvings
        wide = times_exp(own + others, logs)
        narrow = times_exp(others, logs)
        return wide[..., :-1, :] - 2 * narrow[..., 1:, :]


# With fewer neighbours per row, rows that lie along a curve become separate spikes.
_LEAST_NEIGHBOURS = 3
# A rough descent stops at this slope. It is then within 1% of UCV's variance term of
# the minimum.
_ROUGH_TOL = 0.1


class JointAuto(JointUCV):
    """The plug-in bandwidths, unless UCV's nearest minimum is a clear gain."""

    def solve(self, limits: Limits) -> Array:
        problem = self.problem
        anchor = self.widened(JointAMISE(problem).solve(limits), limits)
        has_ties = any(
            c.sample.ties.point_mass or c.sample.ties.are_notable
            for c in problem.columns
        )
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
        is_spiky = is_narrower and self._typical_neighbours(h) < _LEAST_NEIGHBOURS
        return anchor if is_spiky else h

    def _typical_neighbours(self, h: Array) -> float:
        """The median, as one tight cluster could decide the mean."""
        points = self.problem.points
        standard = replace(points, X=points.X / self.problem.scales / h)
        return Neighbourhoods(standard).median_count(1.0)

    def _error(self, h: Array) -> float:
        """Roughly UCV's standard error, from the squares of its leave-one-out terms."""
        problem = self.problem
        height = 2 ** ((problem.d + total_order(problem.order)) / 2) * self.variance(h)
        return 2 * height * math.sqrt(self.overlap(h / math.sqrt(2)))


class JointMLCV(JointCriterion):
    """By L-BFGS-B. EM, which fits matrices, can keep neither limits nor a tolerance."""

    def __init__(self, problem: SelectionProblem) -> None:
        self.problem = JointProblem(
            replace(problem, deriv_order=0), untie=False, can_bin=False
        )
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
                    SmoothingWarning,
                    f"MLCV has no interior optimum for {column.column_name}. Tied "
                    "values pull it to 0, so the plug-in bandwidth is used for that "
                    "column; bandwidth='auto' copes with such data.",
                    column.column_name,
                    TIES,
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
        slopes = [1 - dot(ratios, points.weights) for ratios in sums.ratios().T]
        return np.append(loss, slopes)
