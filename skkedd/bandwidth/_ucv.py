"""Unbiased cross-validation, for one feature and for several."""

import math
from functools import partial

import numpy as np

from .._select.line.diagnostics import warn_if_implausible, warn_of_ties
from .._select.line.problem import SelectionProblem
from .._select.line.squared_error import in_data_units, ucv
from .._select.method import Method
from .._select.reference import finite_sample_factor, rate
from .._select.search import Limits, descend
from .._select.table.joint import (
    MOST_FEATURES,
    RAY,
    WIDEST,
    JointCriterion,
    JointProblem,
    times_exp,
)
from .._select.table.laplacian import laplacian_summand
from .._select.table.shape import ucv_shape
from .._sums.table.pairs import Total
from .._typing import Array
from .._warnings import warn
from ._base import BandwidthSelector
from ._docs import with_shared_docs
from ._plugin import JointAMISE

# One table of binned pairs serves this factor to either side of a bandwidth.
_BOX = 1.5
# This far below the plug-in bandwidths, UCV is taken to fall without end.
FARTHEST_FALL = 50
_MAX_BOXES = 12  # enough to fall that far
# With fewer neighbours per row, nine rows in ten play no part in the criterion.
_FEW_NEIGHBOURS = 0.1


@with_shared_docs
class UCV(BandwidthSelector):
    """Unbiased (least-squares) cross-validation (Rudemo 1982, Bowman 1984).

    It assumes nothing about the density, but is noisy, most of all for derivatives.
    Several features are treated jointly.

    {parameters}
    {attributes}

    Examples
    --------
    >>> from skkedd import UCV
    >>> from skkedd.datasets import marron_wand
    >>> x = marron_wand("separated_bimodal").sample(500, random_state=0)
    >>> round(UCV(deriv_order=1).select(x), 2)
    0.28
    """

    def objective(self, h: float, problem: SelectionProblem) -> float:
        """Return UCV at `h`, for the data divided by their scale."""
        return ucv(h, problem)

    def _method(self) -> Method:
        return Method(
            joint=lambda task: JointUCV(JointProblem(task, untie=False)),
            rejects_noise=True,
            shaper=ucv_shape,
            report=in_data_units,
            review=warn_if_implausible,
        )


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
                f"There are too few rows for {problem.d} features, as UCV needs pairs "
                "that are close in all of them. The plug-in bandwidths are used "
                "instead. Use bandwidth='auto', or fewer features."
            )
            return self.widened(start, limits)
        box = limits.around(
            np.maximum(problem.lowest(), start / FARTHEST_FALL), WIDEST, 1
        )
        h = self.descend_from(start, box)[0]
        if (is_stuck := box.is_edge(h) & ~limits.is_edge(h)).any():
            column_name = problem.column_names[is_stuck.argmax()]
            warn(
                f"UCV has no interior optimum for {column_name}. The likely cause is "
                "tied values, or too few rows for so many features. The plug-in "
                "bandwidths are used instead; bandwidth='auto' copes with such data."
            )
            return limits.clip(problem.separate_plug_ins())
        for column in problem.columns:
            warn_of_ties(column, "UCV")
        if self.is_too_sparse(start):
            warn(
                f"There are too few rows for {problem.d} features: a handful of close "
                "pairs decides the UCV bandwidths. Use bandwidth='auto', or fewer "
                "features."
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
