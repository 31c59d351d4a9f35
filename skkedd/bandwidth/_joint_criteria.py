"""UCV, MLCV and AMISE as functions of one bandwidth per feature."""

import math
from abc import ABC, abstractmethod
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from .._estimate.orders import total_order
from .._sums.pair_tables import Total, gaussian_leave_one_out
from .._typing import Array
from .._warnings import warn
from ._constants import normal_reference
from ._doubts import (
    isolation,
    warn_if_few_points_decide,
    warn_of_point_mass,
    warn_of_ties,
)
from ._joint import JointProblem, descend
from ._laplacian import laplacian_sum
from ._pilots import at_zero, default_stages, final_pilot, plug_in
from ._problem import SelectionProblem, without_diagonal

_LARGEST = 10.0  # in robust standard deviations
_BOX = 1.5
_MAX_BOXES = 12
_FEW_NEIGHBOURS = 0.1


class Box(NamedTuple):
    """The user's limits in standard units, with 0 and infinity for open sides."""

    lower: Array
    upper: Array
    tol: float

    def clip(self, h: Array) -> Array:
        return np.clip(h, self.lower, self.upper)

    def complete(self, lower: Array | float, upper: Array | float) -> "Box":
        low = np.where(self.lower > 0, self.lower, np.minimum(lower, self.upper))
        high = np.where(self.upper < np.inf, self.upper, np.maximum(upper, low))
        return Box(low, high, self.tol)


class JointCriterion(ABC):
    def __init__(self, problem: JointProblem) -> None:
        self.problem = problem

    @abstractmethod
    def value(self, h: Array) -> float:
        """The criterion as it is reported."""

    @abstractmethod
    def solve(self, box: Box) -> Array: ...


class JointAMISE(JointCriterion):
    def __init__(self, problem: JointProblem, stages: int | None = None) -> None:
        super().__init__(problem)
        self._stages = joint_stages(problem) if stages is None else stages

    def value(self, h: Array) -> float:
        return self.problem.in_standard_units(self._loss(h)[0])

    def solve(self, box: Box) -> Array:
        for column in self.problem.columns:
            warn_of_point_mass(column)
        # A point mass would draw the common pilot, and so every bandwidth, to 0.
        if self.problem.has_point_mass:
            return box.clip(self.problem.separate_plug_ins())
        return self.optimum(box)

    def optimum(self, box: Box) -> Array:
        def log_loss(h: Array) -> Array:
            values = self._loss(h)
            return np.append(np.log(values[0]), values[1:] / values[0])

        problem = self.problem
        floor = np.maximum(
            problem.floor(total_order(problem.order)), 1e-4 * problem.reference
        )
        lower, upper, _ = box.complete(floor, _LARGEST)
        return descend(
            log_loss, np.full(problem.d, problem.reference), lower, upper, 1e-8
        )

    def _loss(self, h: Array) -> Array:
        bias = h**2 * (self._bias_matrix @ h**2)
        variance = self.problem.gaussian_mean(None, math.sqrt(2) * h) / self.problem.n
        return variance + np.append(bias.sum() / 4, bias)

    @cached_property
    def _bias_matrix(self) -> Array:
        """Inner products of the derivative's second partials along two features."""
        problem, m = self.problem, total_order(self.problem.order) + 2
        total, pilots = None, np.full(problem.d, math.sqrt(2))
        if self._stages:
            spread = self._reference_spread
            g = final_pilot(self._roughness, m, problem.n, problem.d, self._stages)
            pilots = np.maximum(g * spread, problem.floor(2 * m))
            total = problem.pairs.serving(pilots, pilots)

        # By the heat equation, a second partial is twice a derivative by a variance.
        def second_partials(variances: Array) -> Array:
            return problem.gaussian_mean(total, np.sqrt(variances))[1:] / variances

        variances = pilots**2
        base, steps = second_partials(variances), 1e-6 * variances
        changes = np.array(
            [second_partials(variances + step) - base for step in np.diag(steps)]
        )
        matrix = changes / steps[:, None]
        return matrix + matrix.T

    @cached_property
    def _reference_spread(self) -> Array:
        """Each column's deviation, as its own plug-in bandwidth implies it.

        A column with fine detail needs a narrower pilot than a bell-shaped one.
        """
        problem, spreads = self.problem, []
        for column in problem.columns:
            # Order 0 and a fixed number of stages keep this steady.
            density = SelectionProblem(
                column._sample, column.kernel, 0, problem.execution
            )
            spreads.append(
                plug_in(density, stages=5) / normal_reference(density._untied.n, 0)
            )
        return np.minimum(spreads / problem.units, 1)

    def _roughness(self, m: int, g: float) -> tuple[float, float]:
        problem, spread = self.problem, self._reference_spread
        pilots = np.maximum(g * spread, problem.floor(2 * m))
        summand = partial(_stretched_laplacian_sum, m, pilots, spread)
        total = problem.pairs.serving(pilots, pilots)(summand)[0]
        value = total * g ** (2 * m) * math.exp(-np.log(pilots / (g * spread)).sum())
        return g, max(value, at_zero(m, problem.d) * 1e-30)


def _stretched_laplacian_sum(
    m: int, pilots: Array, spread: Array, squares: Array, weights: Array
) -> Array:
    return laplacian_sum(
        m, pilots / spread, False, squares / spread[:, None] ** 2, weights
    )


def joint_stages(problem: JointProblem) -> int:
    """Few are needed, as the reference already reflects each column's detail."""
    return max(1, default_stages(problem.n, total_order(problem.order)) - problem.d - 2)


class JointUCV(JointCriterion):
    def value(self, h: Array) -> float:
        return self.problem.in_standard_units(self.loss(h))

    def loss(self, h: Array) -> float:
        return float(
            self._loss(self.problem.pairs.serving(h, math.sqrt(2) * h), h, False)[0]
        )

    def solve(self, box: Box) -> Array:
        problem = self.problem
        start = JointAMISE(problem).optimum(box)
        floor = np.maximum(0.7 * problem.floor(total_order(problem.order)), start / 50)
        limits = box.complete(floor, _LARGEST)
        h = self.descend_from(start, limits)
        too_small = (h == limits.lower) & (box.lower == 0)
        stuck = too_small | ((h == limits.upper) & (box.upper == np.inf))
        if not stuck.any():
            for column in problem.columns:
                warn_of_ties(column, "UCV")
            if self.is_too_sparse(start):
                warn(
                    f"There are too few rows for {problem.d} features: a handful of "
                    "close pairs decides the UCV bandwidths. Use bandwidth='auto', or "
                    "fewer features."
                )
            return h
        warn(
            f"UCV has no interior optimum for {problem.sample.labels[stuck.argmax()]}. "
            "The likely cause is tied values, or too few rows for so many features. "
            "The plug-in bandwidths are used instead; bandwidth='auto' copes with "
            "such data."
        )
        return box.clip(problem.separate_plug_ins())

    def descend_from(self, h: Array, limits: Box) -> Array:
        """The nearest minimum. Each box is narrow enough for one table of pairs."""
        for _ in range(_MAX_BOXES):
            lower = np.maximum(h / _BOX, limits.lower)
            upper = np.minimum(h * _BOX, limits.upper)
            h = self._descend_in(h, Box(lower, upper, limits.tol))
            falling = (h == lower) & (lower > limits.lower)
            rising = (h == upper) & (upper < limits.upper)
            if not (falling.any() or rising.any()):
                break
        return np.select([falling, rising], [limits.lower, limits.upper], h)

    def _descend_in(self, start: Array, box: Box) -> Array:
        total = self.problem.pairs.serving(box.lower, math.sqrt(2) * box.upper)
        size = self.variance(start)
        return descend(lambda h: self._loss(total, h) / size, start, *box)

    def overlap(self, h: Array) -> float:
        """The mean of exp(-|u|^2 / 2) over pairs of two observations."""
        total = self.problem.pairs.serving(h, h)(partial(laplacian_sum, 0, h, False))
        return max(without_diagonal(float(total[0]), 1.0, self.problem.n), 0)

    def is_too_sparse(self, h: Array) -> bool:
        return self.problem.n * self.overlap(h) < _FEW_NEIGHBOURS

    def variance(self, h: Array) -> float:
        return (
            float(self.problem.gaussian_mean(None, math.sqrt(2) * h, False)[0])
            / self.problem.n
        )

    def _loss(self, total: Total, h: Array, with_gradient: bool = True) -> Array:
        n, wide = self.problem.n, math.sqrt(2) * h
        mean = partial(self.problem.gaussian_mean, with_gradient=with_gradient)
        pairs = mean(total, wide) - 2 * mean(total, h)
        return mean(None, wide) / n + without_diagonal(
            pairs, mean(None, wide) - 2 * mean(None, h), n
        )


class JointMLCV(JointCriterion):
    def value(self, h: Array) -> float:
        problem, sample = self.problem, self.problem.sample
        left = sample.points.weights @ np.log1p(-sample.own_weights)
        constant = np.log(problem.units * math.sqrt(2 * math.pi)).sum() + left
        return float(-self._loss(h)[0] - constant)

    def solve(self, box: Box) -> Array:
        problem = self.problem
        floor = np.maximum(0.7 * problem.floor(0), problem.reference / 1000)
        lower, upper, tol = box.complete(floor, 1e100)
        # The plain deviation is a start from which outliers are within reach.
        X, weights = problem.sample.points.X, problem.sample.points.weights
        spread = np.sqrt(weights @ ((X - weights @ X) / problem.units) ** 2)
        h = descend(self._loss, problem.reference * spread, lower, upper, tol)
        for k, column in enumerate(problem.columns):
            if h[k] == lower[k] and box.lower[k] == 0:
                warn(
                    f"MLCV has no interior optimum for {problem.sample.labels[k]}. "
                    "Tied values pull it to 0, so the plug-in bandwidth is used for "
                    "that column; bandwidth='auto' copes with such data."
                )
                h[k] = box.clip(problem.separate_plug_ins())[k]
            else:
                warn_of_ties(column, "MLCV")
                warn_if_few_points_decide(
                    column, h[k] * problem.units[k], isolation(column)[0], problem.d
                )
        return h

    def _loss(self, h: Array) -> Array:
        problem, sample = self.problem, self.problem.sample
        totals = gaussian_leave_one_out(
            sample.points,
            sample.own_weights,
            h * problem.units,
            problem.execution.workers,
        )
        return np.append(np.log(h).sum(), np.ones(len(h))) - totals
