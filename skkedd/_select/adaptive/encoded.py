"""The sample as its kernels see it: standardised and transformed."""

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._data.boundary import Boundary
from ..._data.sample import Sample
from ..._data.support import Support
from ..._model.bandwidth import Bandwidth
from ..._model.columns.transformed import Column, by_column
from ..._model.orders import total_order
from ..._typing import Array
from ..task import Task
from ..transformations.families import choose_transformation
from ..transformations.standard import StandardColumn, rounding_of
from .settings import Settings


class BoundedEncoder(NamedTuple):
    """It holds no rows, so that it is cheap to send to a worker."""

    columns: tuple[Column, ...]
    support: Support  # of the encoded values

    def __call__(self, X: Array) -> Array:
        return self.support.clip(by_column(Column.encode, self.columns, X))


class EncodedSample:
    """`names` ask for each column's transformation, and may be "auto"."""

    def __init__(
        self, task: Task, standard: list[StandardColumn], names: list[str]
    ) -> None:
        self.task = task
        self.names: list[str] = []  # of the transformations that were chosen
        self.columns: list[Column] = []
        self._boundaries: list[Boundary] = []
        for k, (data, wanted) in enumerate(zip(standard, names, strict=True), 1):
            if wanted != "none":
                task.execution.report(f"Transforming column {k} of {len(names)}")
            name, transformation = choose_transformation(
                data, wanted, total_order(task.order), len(standard) == 1
            )
            column = Column(data.centre, data.scale, transformation)
            self.names.append(name)
            self.columns.append(column)
            self._boundaries.append(transformation.of_boundary(data.boundary))
        self.rounding = rounding_of(standard, self.columns, total_order(task.order))

    @property
    def encode(self) -> "BoundedEncoder":
        return BoundedEncoder(tuple(self.columns), Support(tuple(self._boundaries)))

    @cached_property
    def sample(self) -> Sample:
        original = self.task.sample
        rows = original.rows.moved(self.encode(original.rows.X))
        return Sample(rows, original.column_names, tuple(self._boundaries))

    def resolve(self, settings: Settings, is_full: bool) -> tuple[Bandwidth, Any]:
        """The bandwidth that the user asked for, and its selector if there is one."""
        # Numbers and limits are in the units of the data, so a selector sees those.
        scales = np.array([column.scale for column in self.columns])
        pairs = zip(self._boundaries, scales, strict=True)
        ends = tuple(Boundary(b.low * scale, b.high * scale) for b, scale in pairs)
        rows = self.sample.rows.moved(self.sample.rows.X * scales)
        task = replace(
            self.task, sample=replace(self.sample, rows=rows, boundaries=ends)
        )
        bandwidth, selector = settings.resolve(task, is_full)
        return Bandwidth(bandwidth.h / scales, bandwidth.factor), selector
