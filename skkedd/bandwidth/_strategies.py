"""Applying a selector to one feature, to each of several, or to all at once.

Bandwidths here are arrays with one entry per feature, for the estimate's own kernel.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from .._sample import Sample
from .._sums import Execution
from .._typing import Array, Order
from .._warnings import warn
from ..kernels import Kernel
from ._constants import conversion, for_dimension
from ._joint_criteria import Box, JointCriterion
from ._problem import SelectionProblem
from ._search import Limits

if TYPE_CHECKING:
    from ._base import BandwidthSelector

# With several features, the reported curve runs through the optimum along this ray.
_RAY = 2.0 ** np.linspace(-1, 1, 9)


@dataclass(frozen=True)
class Task:
    sample: Sample
    kernel: Kernel
    order: Order
    execution: Execution


class Selection(NamedTuple):
    h: Array
    value: Array | float
    bandwidths: Array
    values: Array


class Strategy(Protocol):
    kernel: Kernel  # the one that the criterion is computed with

    def value(self, h: Array) -> Array | float: ...

    def select(self, box: Box) -> Selection: ...


class OneFeature:
    def __init__(
        self, selector: "BandwidthSelector", task: Task, kernel: Kernel, k: int = 0
    ) -> None:
        self.kernel, self._selector, self._k = kernel, selector, k
        sample, d = task.sample, task.sample.n_features
        order = task.order if selector._follows_order else 0
        r = order if isinstance(order, int) else order[k]
        problem = SelectionProblem(sample.column(k), kernel, r, task.execution)
        self._problem = problem._untied if selector._unties else problem
        self._factor = conversion(kernel, task.kernel, r)
        self._factor *= for_dimension(self._problem.n, r, order, d)

    def value(self, h: Array) -> float:
        loss = self._selector.objective(h[self._k] / self._factor, self._problem)
        return float(self._selector._report(np.array(loss), self._problem))

    def select(self, box: Box) -> Selection:
        lower, upper = (
            box.lower[self._k] / self._factor,
            box.upper[self._k] / self._factor,
        )
        limits = Limits(lower or None, upper if upper < np.inf else None, box.tol)
        h, bandwidths, losses = self._selector._search(self._problem, limits)
        chosen = np.array([h * self._factor])
        if h in (lower, upper):  # an edge comes back exactly as it was given
            chosen = (box.lower if h == lower else box.upper)[[self._k]]
        else:
            self._selector._review(h, self._problem)
        values = self._selector._report(losses, self._problem)
        value = self.value(np.repeat(chosen, self._k + 1))
        return Selection(chosen, value, bandwidths * self._factor, values)


class EachFeature:
    """Each column on its own, rescaled as the normal reference is for the dimension."""

    def __init__(
        self, selector: "BandwidthSelector", task: Task, kernel: Kernel
    ) -> None:
        self.kernel = kernel
        self._columns = [
            OneFeature(selector, task, kernel, k) for k in range(task.sample.n_features)
        ]

    def value(self, h: Array) -> Array:
        return np.array([column.value(h) for column in self._columns])

    def select(self, box: Box) -> Selection:
        return _along_ray(
            self, np.concatenate([c.select(box).h for c in self._columns])
        )


class AllFeatures:
    def __init__(self, criterion: JointCriterion, task: Task, kernel: Kernel) -> None:
        self.kernel, self._criterion = kernel, criterion
        problem = criterion.problem
        converted = conversion(kernel, task.kernel, problem.order, problem.d)
        self._factor = problem.units * problem.shrink * converted

    def value(self, h: Array) -> float:
        return self._criterion.value(h / self._factor)

    def select(self, box: Box) -> Selection:
        standard = Box(box.lower / self._factor, box.upper / self._factor, box.tol)
        h = self._criterion.solve(standard)
        edges = [h == standard.lower, h == standard.upper]
        if np.any(edges):
            label = self._criterion.problem.sample.labels[
                np.any(edges, axis=0).argmax()
            ]
            warn(
                f"There is no optimum inside the range for {label}, so the edge is "
                "used. Widen the range, or leave lower and upper at None."
            )
        return _along_ray(
            self, np.select(edges, [box.lower, box.upper], h * self._factor)
        )


def _along_ray(strategy: Strategy, h: Array) -> Selection:
    bandwidths = np.outer(_RAY, h)
    values = np.array([strategy.value(row) for row in bandwidths])
    return Selection(h, values[len(_RAY) // 2], bandwidths, values)
