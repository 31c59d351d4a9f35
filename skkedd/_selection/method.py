"""Applying a criterion to one feature, to each of several, or to all at once.

Bandwidths here are arrays with one entry per feature, for the estimate's own kernel.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._typing import Array
from .._warnings import warn
from ..kernels import Kernel
from ..kernels._gaussian import GAUSSIAN
from .joint import JointCriterion
from .optimum import largest_basin
from .problem import SelectionProblem, Task
from .reference import conversion, for_dimension
from .search import Limits, Selection

Objective = Callable[[float, SelectionProblem], float]

# With several features, the reported curve runs through the optimum along this ray.
_RAY = 2.0 ** np.linspace(-1, 1, 9)


@dataclass(frozen=True)
class Method:
    """All that a built-in selector adds to its objective."""

    # These two assume that objective, and are dropped if a subclass has another.
    solve: Callable[[SelectionProblem, Limits], Selection] | None = None
    joint: Callable[[Task], JointCriterion] | None = None
    # From values of the objective to the criterion that users see.
    report: Callable[[Array, SelectionProblem], Array] = lambda values, problem: values
    # Warns if an optimum is implausible.
    review: Callable[[float, SelectionProblem, str], None] = lambda *arguments: None
    is_gaussian: bool = False  # whatever the estimate's kernel
    is_for_density: bool = False  # whatever the estimate's order
    is_rippled: bool = False  # even with the Gaussian
    unties: bool = False


class Strategy(Protocol):
    kernel: Kernel  # the one that the criterion is computed with

    def value(self, h: Array) -> Array | float: ...

    def select(self, limits: Limits) -> Selection: ...


def strategy_for(
    name: str, objective: Objective, method: Method, task: Task, kernel: Kernel
) -> Strategy:
    d = task.sample.n_features
    if d > 1 and method.joint:
        return AllFeatures(method.joint(task), task)
    columns = [OneFeature(name, objective, method, task, kernel, k) for k in range(d)]
    return EachFeature(columns) if d > 1 else columns[0]


class OneFeature:
    """Column k, rescaled as the normal reference is for the dimension."""

    def __init__(
        self,
        name: str,
        objective: Objective,
        method: Method,
        task: Task,
        kernel: Kernel,
        k: int,
    ) -> None:
        self._name, self._objective, self._method, self._k = name, objective, method, k
        self.kernel, order = kernel, 0 if method.is_for_density else task.order
        r = order if isinstance(order, int) else order[k]
        problem = SelectionProblem(task.sample.column(k), kernel, r, task.execution)
        self._problem = problem.untied if method.unties else problem
        self._factor = conversion(kernel, task.kernel, r)
        self._factor *= for_dimension(self._problem.n, r, order, task.sample.n_features)

    def value(self, h: Array) -> float:
        loss = self._loss(h[self._k] / self._factor)
        return float(self._method.report(np.array(loss), self._problem))

    def select(self, limits: Limits) -> Selection:
        method, problem = self._method, self._problem
        given = Limits(limits.lower[self._k], limits.upper[self._k], limits.tol)
        own = given.divided_by(self._factor)
        if method.solve:
            h, bandwidths, losses = method.solve(problem, own)
        else:
            is_rippled = method.is_rippled or self.kernel is not GAUSSIAN
            h, bandwidths, losses = largest_basin(
                self._loss, problem, own, self._name, is_rippled
            )
        if not own.is_edge(h):
            method.review(h, problem, self._name)
        chosen = given.restore(np.array([h]), self._factor)
        return Selection(
            chosen, bandwidths * self._factor, method.report(losses, problem)
        )

    def _loss(self, h: float) -> float:
        return self._objective(h, self._problem)


class EachFeature:
    def __init__(self, columns: list[OneFeature]) -> None:
        self.kernel, self._columns = columns[0].kernel, columns

    def value(self, h: Array) -> Array:
        return np.array([column.value(h) for column in self._columns])

    def select(self, limits: Limits) -> Selection:
        h = np.concatenate([column.select(limits).h for column in self._columns])
        return _along_ray(self, h)


class AllFeatures:
    kernel: Kernel = GAUSSIAN

    def __init__(self, criterion: JointCriterion, task: Task) -> None:
        self._criterion, problem = criterion, criterion.problem
        converted = conversion(GAUSSIAN, task.kernel, problem.order, problem.d)
        self._factor = problem.units * problem.shrink * converted

    def value(self, h: Array) -> float:
        return self._criterion.value(h / self._factor)

    def select(self, limits: Limits) -> Selection:
        standard = limits.divided_by(self._factor)
        h = self._criterion.solve(standard)
        if (is_edge := standard.is_edge(h)).any():
            label = self._criterion.problem.sample.labels[is_edge.argmax()]
            warn(
                f"There is no optimum inside the range for {label}, so the edge is "
                "used. Widen the range, or leave lower and upper at None."
            )
        return _along_ray(self, limits.restore(h, self._factor))


def _along_ray(strategy: Strategy, h: Array) -> Selection:
    bandwidths = np.outer(_RAY, h)
    return Selection(h, bandwidths, np.array(list(map(strategy.value, bandwidths))))
