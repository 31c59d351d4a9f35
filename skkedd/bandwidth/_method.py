"""Applying a criterion to one feature, to each of several, or to all at once.

Bandwidths here are arrays with one entry per feature, for the estimate's own kernel.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._core.typing import Array
from ..kernels import GAUSSIAN, Kernel
from ..kernels._reference import conversion, for_dimension, from_gaussian
from ._diagnostics import warn_if_mostly_spikes
from ._multivariate.matrix import Shaper, plug_in_shape
from ._multivariate.problem import RAY, JointCriterion
from ._problem import SelectionProblem, Task
from ._search import Limits, Selection, largest_basin

Objective = Callable[[float, SelectionProblem], float]


@dataclass(frozen=True)
class Method:
    """All that a built-in selector adds to its objective."""

    # These three rely on the built-in objective, so a subclass with its own loses them.
    rejects_noise: bool = False  # whether UCV can tell which of its dips are real
    solve: Callable[[SelectionProblem, Limits], Selection] | None = None
    joint: Callable[[Task], JointCriterion] | None = None
    shaper: Shaper = plug_in_shape  # of a full matrix
    # From values of the objective to the criterion that users see.
    report: Callable[[Array, SelectionProblem], Array] = lambda values, problem: values
    # Warns if an optimum is implausible.
    review: Callable[[float, SelectionProblem, str], None] = lambda *arguments: None
    is_gaussian: bool = False  # selects with the Gaussian, whatever the kernel is
    is_for_density: bool = False  # selects for order 0, whatever the order is
    is_rippled: bool = False  # has tiny dips even with the Gaussian
    unties: bool = False  # sees no point masses, and each repeated row once
    allows_constant: bool = False  # accepts constant columns


class Strategy(Protocol):
    @property
    def kernel(self) -> Kernel: ...

    def value(self, h: Array) -> Array | float: ...

    def select(self, limits: Limits) -> Selection: ...


class EachFeature:
    """Each column on its own, rescaled as the normal reference is for the dimension."""

    def __init__(
        self,
        name: str,
        objective: Objective,
        method: Method,
        task: Task,
        kernel: Kernel,
    ) -> None:
        self._name = name
        self._objective = objective
        self._method = method
        self.kernel = kernel
        self._columns = []
        d = task.sample.n_features
        order = 0 if method.is_for_density else task.order
        for k, r in enumerate([order] * d if isinstance(order, int) else order):
            problem = SelectionProblem(
                task.sample.column(k).unrolled(), kernel, r, task.execution
            )
            factor = conversion(kernel, task.kernel, r)
            if method.unties:
                factor *= problem.ties.widening(r)
                problem = problem.untied
            self._columns.append(
                (problem, factor * for_dimension(problem.n, r, order, d))
            )

    def value(self, h: Array) -> Array | float:
        values = [
            self._method.report(
                np.array(self._objective(own / factor, problem)), problem
            )
            for own, (problem, factor) in zip(h, self._columns, strict=True)
        ]
        return np.array(values) if len(h) > 1 else float(values[0])

    def select(self, limits: Limits) -> Selection:
        factors = np.array([factor for _, factor in self._columns])
        lower, upper, tol = limits.divided_by(factors)
        found = [
            self._select(problem, Limits(lower[k], upper[k], tol))
            for k, (problem, _) in enumerate(self._columns)
        ]
        h = limits.restore(np.array([selection.h for selection in found]), factors)
        if len(h) == 1:
            return found[0]._replace(h=h, bandwidths=found[0].bandwidths * factors)
        return Selection(
            h, np.outer(RAY, h), np.array([self.value(f * h) for f in RAY])
        )

    def _select(self, problem: SelectionProblem, limits: Limits) -> Selection:
        method = self._method
        name = self._name
        if method.solve:
            found = method.solve(problem, limits)
        else:
            rippled = method.is_rippled or self.kernel is not GAUSSIAN
            found = largest_basin(
                lambda h: self._objective(h, problem),
                problem,
                limits,
                name,
                rippled,
                method.rejects_noise,
            )
        if not limits.is_edge(found.h):
            method.review(found.h, problem, name)
            warn_if_mostly_spikes(
                problem.sample, found.h / from_gaussian(self.kernel, 0)
            )
        return found._replace(values=method.report(found.values, problem))
