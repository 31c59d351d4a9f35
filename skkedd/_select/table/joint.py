"""Several features, as a joint criterion sees them.

The kernel is Gaussian, and bandwidths are in units of each column's robust scale.
That makes a choice independent of the columns' units, also for derivatives.
"""

import math
from abc import ABC, abstractmethod

import numpy as np

from ..._data.repeats import independent_rows
from ..._data.thinning import thinned
from ..._model.orders import total_order
from ..._sums.table.pairs import DirectPairs, PlanePairs, Summand, Total
from ..._typing import Array
from ...kernels._gaussian import GAUSSIAN
from ..line.pilots import plug_in
from ..line.problem import SelectionProblem
from ..reference import for_dimension, normal_reference, rate
from ..search import Limits
from ..task import Task
from .released_rows import thinned_as_released, untied_as_released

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

    def __init__(self, task: Task, *, untie: bool, can_bin: bool = True) -> None:
        sample = task.sample
        order = task.order
        execution = task.execution
        self.order = order
        self.d = sample.n_features
        self.execution = execution
        self.columns = [
            SelectionProblem(sample.column(k), GAUSSIAN, total_order(order), execution)
            for k in range(self.d)
        ]
        self.scales = np.array([column.untied.scale for column in self.columns])
        self.has_point_mass = any(column.ties.point_mass for column in self.columns)
        points = sample.rows.sorted
        if untie and sample.old_format:
            points = untied_as_released(
                points, [column.ties for column in self.columns]
            )
        elif untie:
            points = independent_rows(sample)
        full_size = points.effective_size

        self.plane: PlanePairs | None = None
        if can_bin and self.d == 2 and execution.bins(len(points)):
            plane = PlanePairs(points, self.scales)
            if plane.can_serve(np.full(2, normal_reference(full_size, order, 2) / 2)):
                self.plane = plane
        if not self.plane and not execution.is_exact:
            most = int(math.sqrt(2 * _MAX_SQUARES / self.d))
            points = (thinned_as_released if sample.old_format else thinned)(
                points, most
            )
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
        return self._standard([column.ties.floor(order) for column in self.columns])

    def lowest(self) -> Array:
        return self._standard([c.ties.lowest(c.deriv_order) for c in self.columns])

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
