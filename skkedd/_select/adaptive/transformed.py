"""What the choice of kernels starts from, and what it ends with."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..._data.boundary import Boundary
from ..._data.points import Points
from ..._data.rows import Rows
from ..._data.sample import Sample
from ..._model.orders import total_order
from ..._model.plain import Estimate
from ..._typing import Array
from ...kernels._gaussian import GAUSSIAN
from ..line.pilots import plug_in
from ..line.problem import SelectionProblem, Task
from .column import Column
from .families import choose_transformation

_RUNGS_PER_DOUBLING = 3  # a kernel is then within 12% of its size

# From a task, and whether the matrix is full, to that matrix and its selector.
Resolver: TypeAlias = Callable[[Task, bool], tuple[Array, Any]]


class Settings(NamedTuple):
    """None leaves a choice to the data."""

    transformations: list[str]
    adaptivity: float | None
    is_full: bool | None
    is_auto: bool  # whether the bandwidth is
    resolve: Resolver

    @property
    def corrects_bias(self) -> bool:
        return self.is_auto and self.adaptivity is None


class Transformed:
    """The sample in standard units, with each column transformed."""

    def __init__(self, task: Task, columns: list[Column], names: list[str]) -> None:
        self.task = task
        self.columns = columns
        rows = task.sample.rows
        self.names = []
        self.maps = []
        self._floors = []
        Y = np.empty(rows.X.shape)
        boundaries = []
        for k, (column, name) in enumerate(zip(columns, names, strict=True)):
            order = total_order(task.order)
            name, chosen = choose_transformation(column, name, order, len(columns) == 1)
            self.names.append(name)
            self.maps.append(chosen)
            boundaries.append(chosen.of_boundary(column.boundary))
            Y[:, k] = boundaries[k].clip(chosen(column.standard(rows.X[:, k])))
            x = column.ties.steps[0]
            u = column.standard(x)
            least = column.ties.floor_at(x, order)
            if column.ties.atom:  # a likelihood would shrink every kernel onto it
                problem = SelectionProblem(column.sample, GAUSSIAN, 0, task.execution)
                least = np.maximum(least, plug_in(problem))
            self._floors.append((chosen(u), least / column.unit * chosen.slope(u)))
        rows = rows.moved(Y)
        self.sample = Sample(rows, task.sample.labels, tuple(boundaries))

    def floors(self, Y: Array) -> Array:
        """The least bandwidths at each row that hide the rounding."""
        pairs = zip(Y.T, self._floors, strict=True)
        return np.column_stack([np.interp(y, *knots) for y, knots in pairs])

    def resolve(self, settings: Settings, is_full: bool) -> tuple[Array, Any]:
        """Numbers and limits are in the units of the data, so a selector sees those."""
        units = np.array([c.unit for c in self.columns])
        rows = self.sample.rows
        pairs = zip(self.sample.boundaries, units, strict=True)
        ends = tuple(Boundary(b.low * unit, b.high * unit) for b, unit in pairs)
        rows = rows.moved(rows.X * units)
        task = replace(self.task, sample=Sample(rows, self.sample.labels, ends))
        matrix, selector = settings.resolve(task, is_full)
        return matrix / np.outer(units, units), selector


class Mixture(NamedTuple):
    data: Transformed
    parts: list[tuple[Estimate, float]]  # with their shares; the typical one first
    adaptivity: float
    is_full: bool
    selector: Any


def ladder(
    typical: Estimate,
    points: Points,
    sizes: Array,
    moved: Callable[[Array, float], Array],
    is_shared: bool,
) -> list[tuple[Estimate, float]]:
    """Kernels of many sizes as a few fixed-bandwidth estimates, which sum fast.

    Each point goes to the nearest rung, or is shared by the two around it. `moved`
    gives the centres of the points on a rung.
    """
    position = (_RUNGS_PER_DOUBLING * np.log2(sizes)).round(9 * is_shared)
    parts = []
    rungs = np.unique(np.concatenate([np.floor(position), np.ceil(position)]))
    for rung in rungs[np.argsort(np.abs(rungs), kind="stable")]:
        weights = points.weights * np.maximum(1 - np.abs(position - rung), 0)
        size = 2 ** (rung / _RUNGS_PER_DOUBLING)
        rows = np.flatnonzero(weights)
        centres = typical.sample.fold(moved(points.X[rows], size))
        sample = replace(typical.sample, rows=Rows(centres, weights[rows], False))
        parts.append(
            (replace(typical, sample=sample, h=typical.h * size), weights.sum())
        )
    return parts
