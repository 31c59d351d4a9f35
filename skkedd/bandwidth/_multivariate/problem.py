"""Several features, as a joint criterion sees them.

The kernel is Gaussian, and bandwidths are in units of each column's robust scale.
That makes a choice independent of the columns' units, also for derivatives.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from ..._core.orders import total_order
from ..._core.typing import Array, Order
from ..._core.warnings import SmoothingWarning, warn
from ..._data.repeats import independent_rows
from ..._data.thinning import thinned
from ..._sums.multivariate.pairs import DirectPairs, PlanePairs, Summand, Total
from ...kernels import GAUSSIAN, Kernel
from ...kernels._base import rate
from ...kernels._reference import for_dimension, from_gaussian, normal_reference
from .._pilots import plug_in
from .._problem import SelectionProblem
from .._search import Limits, Selection

# In robust standard deviations: a wider kernel makes a column all but irrelevant.
WIDEST = 10.0
# With more, no sample shows any detail, and the closest pair alone decides UCV.
MOST_FEATURES = 128
# The reported curve runs through the optimum, along these multiples of it.
RAY = 2.0 ** np.linspace(-1, 1, 9)
_MAX_SQUARES = 2**23  # differences in one sum, which keeps a fit under a second or so


class JointProblem:
    """A sample, thinned if need be. `shrink` takes its bandwidths to the full size.

    With `untie`, copies of a row count as one draw. The paper's criteria count each.
    """

    def __init__(
        self, problem: SelectionProblem, *, untie: bool, can_bin: bool = True
    ) -> None:
        sample = problem.sample
        order = problem.deriv_order
        execution = problem.execution
        self.order = order
        self.d = sample.n_features
        self.execution = execution
        self.columns = [
            SelectionProblem(sample.column(k), GAUSSIAN, total_order(order), execution)
            for k in range(self.d)
        ]
        self.scales = np.array([column.untied.scale for column in self.columns])
        self.has_point_mass = any(
            column.sample.ties.point_mass for column in self.columns
        )
        points = sample.rows.sorted
        if untie:
            points = independent_rows(sample)
        full_size = points.effective_size

        self.plane: PlanePairs | None = None
        if can_bin and self.d == 2 and execution.bins(len(points)):
            plane = PlanePairs(points, self.scales)
            if plane.can_serve(np.full(2, normal_reference(full_size, order, 2) / 2)):
                self.plane = plane
        if not self.plane and execution.algorithm != "exact":
            most = int(math.sqrt(2 * _MAX_SQUARES / self.d))
            points = thinned(points, most)
        self.points = points
        self.column_names = sample.column_names
        self.n = points.effective_size
        self.shrink = (self.n / full_size) ** rate(order, self.d)
        self.reference = normal_reference(self.n, order, self.d)
        self._direct = DirectPairs(points, self.scales, execution)

    def pairs(self, smallest: Array, largest: Array) -> Total:
        """A sum over i ≠ j that serves Gaussians with deviations in a range."""
        binned = self.plane and self.plane.serving(smallest, largest)
        return binned or self._direct.total

    def with_diagonal(self, deviations: Array, summand: Summand) -> Array:
        """The sum over all pairs, each observation's with itself included."""
        return self.pairs(deviations, deviations)(summand) + self.at_zero(summand)

    def floor(self, order: int) -> Array:
        """Below these, a derivative would ripple with a column's rounding."""
        return self._standard(
            [column.sample.ties.floor(order) for column in self.columns]
        )

    def lowest(self) -> Array:
        return self._standard(
            [c.sample.ties.lowest(c.deriv_order) for c in self.columns]
        )

    def separate_plug_ins(self) -> Array:
        """Each column's own plug-in bandwidth, rescaled for the dimension."""
        return self._standard(
            [
                plug_in(c)
                * for_dimension(c.untied.n, c.deriv_order, self.order, self.d)
                for c in self.columns
            ]
        )

    def log_height(self, deviations: Array) -> Array:
        """Of Gaussians. The height itself overflows with a few hundred features."""
        return -np.log(deviations * math.sqrt(2 * math.pi)).sum(axis=-1)

    def at_zero(self, summand: Summand) -> Array:
        """The share of the pairs of each observation with itself in a sum."""
        return summand(np.zeros((self.d, 1)), np.full(1, 1 / self.n))

    def _standard(self, h: list[float]) -> Array:
        return np.array(h) / (self.scales * self.shrink)


def times_exp(values: Array, logs: Array | float) -> Array:
    """values * exp(logs), which is finite whenever a float can hold it."""
    with np.errstate(over="ignore", divide="ignore"):
        return np.sign(values) * np.exp(np.log(np.abs(values)) + logs)


class JointCriterion(ABC):
    problem: JointProblem

    @abstractmethod
    def value(self, h: Array) -> float:
        """The criterion as it is reported."""

    @abstractmethod
    def solve(self, limits: Limits) -> Array: ...

    def along_ray(self, h: Array) -> Array:
        return np.array([self.value(factor * h) for factor in RAY])


def descend(
    loss: Callable[[Array], Array], start: Array, limits: Limits
) -> tuple[Array, float]:
    """A local minimum by L-BFGS-B, and how far the loss fell on the way.

    `loss` gives its value and then its gradient in log h. Scale it so that its second
    derivative is about 1, as the tolerance on the gradient is then one on h.
    """
    seen = []

    def value_and_gradient(log_h: Array) -> tuple[float, Array]:
        values = loss(np.exp(log_h))
        seen.append(values[0])
        return values[0], values[1:]

    box = np.log(limits[:2])
    found = minimize(
        value_and_gradient,
        np.clip(np.log(start), *box),
        jac=True,
        method="L-BFGS-B",
        bounds=box.T,
        options={"gtol": limits.tol, "ftol": 0, "maxfun": 200},
    ).x
    h = np.select([found <= box[0], found >= box[1]], limits[:2], np.exp(found))
    return h, seen[0] - min(seen)


class JointSearch:
    """One joint criterion, between the user's units and its own."""

    def __init__(self, criterion: JointCriterion, kernel: Kernel, order: Order) -> None:
        self._criterion = criterion
        problem = criterion.problem
        converted = from_gaussian(kernel, order, problem.d)
        self._factor = problem.scales * problem.shrink * converted

    def value(self, h: Array) -> float:
        return self._criterion.value(h / self._factor)

    def select(self, limits: Limits) -> Selection:
        standard = Limits(
            limits.lower / self._factor, limits.upper / self._factor, limits.tol
        )
        h = self._criterion.solve(standard)
        if (is_edge := standard.is_edge(h)).any():
            column_name = self._criterion.problem.column_names[is_edge.argmax()]
            warn(
                SmoothingWarning,
                f"There is no optimum inside the range for {column_name}, so the edge "
                "is used. Widen the range, or leave lower and upper at None.",
            )
        values = self._criterion.along_ray(h)
        # An edge is returned as the user gave it, to the last bit.
        edges = [h == standard.lower, h == standard.upper]
        h = np.select(edges, limits[:2], h * self._factor)
        return Selection(h, np.outer(RAY, h), values)
