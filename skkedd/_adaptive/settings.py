"""What the two adaptive fits share: the user's wishes, and the transformed sample."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._core.orders import total_order
from .._core.typing import Array
from .._data.boundary import Boundary, Support
from .._data.sample import Sample
from ..bandwidth._problem import SelectionProblem
from ..kernels._bandwidth import Bandwidth
from .estimate import AdaptiveEstimate
from .families import choose_transformation
from .patches.large_table import LargeTable
from .spline.estimate import SplineEstimate
from .standard import StandardColumn, rounding_of
from .transformation import TransformedColumn, by_column

# From a problem, and whether the matrix is full, to the bandwidth and its selector.
Resolver: TypeAlias = Callable[[SelectionProblem, bool], tuple[Bandwidth, Any]]


class Settings(NamedTuple):
    """None leaves a choice to the data."""

    transformations: list[str]
    adaptivity: float | None
    is_full: bool | None
    chooses_bandwidth: bool  # if not, the user gave numbers
    has_auto_bandwidth: bool
    resolve: Resolver
    large: LargeTable | None = None  # if the sample is only its pilot

    @property
    def corrects_bias(self) -> bool:
        return self.has_auto_bandwidth and self.adaptivity is None


class AdaptiveFit(NamedTuple):
    estimate: AdaptiveEstimate[Any] | SplineEstimate
    transformations: list[str]
    adaptivity: float
    is_full: bool
    selector: Any


class BoundedEncoder(NamedTuple):
    """It holds no rows, so that it is cheap to send to a worker."""

    columns: tuple[TransformedColumn, ...]
    support: Support  # of the encoded values

    def __call__(self, X: Array) -> Array:
        return self.support.clip(by_column(TransformedColumn.encode, self.columns, X))


class EncodedSample:
    """`names` ask for each column's transformation, and may be "auto"."""

    def __init__(
        self,
        problem: SelectionProblem,
        standard: list[StandardColumn],
        names: list[str],
    ) -> None:
        self.problem = problem
        self.names: list[str] = []  # of the transformations that were chosen
        self.columns: list[TransformedColumn] = []
        self._boundaries: list[Boundary] = []
        for k, (data, wanted) in enumerate(zip(standard, names, strict=True), 1):
            if wanted != "none":
                problem.execution.report(f"Transforming column {k} of {len(names)}")
            name, transformation = choose_transformation(
                data, wanted, total_order(problem.deriv_order), len(standard) == 1
            )
            column = TransformedColumn(data.centre, data.scale, transformation)
            self.names.append(name)
            self.columns.append(column)
            self._boundaries.append(transformation.of_boundary(data.boundary))
        self.rounding = rounding_of(
            standard, self.columns, total_order(problem.deriv_order)
        )

    @property
    def encode(self) -> "BoundedEncoder":
        return BoundedEncoder(tuple(self.columns), Support(tuple(self._boundaries)))

    @cached_property
    def sample(self) -> Sample:
        original = self.problem.sample
        rows = original.rows.moved(self.encode(original.rows.X))
        return Sample(rows, original.column_names, tuple(self._boundaries))

    def resolve(self, settings: Settings, is_full: bool) -> tuple[Bandwidth, Any]:
        """The bandwidth that the user asked for, and its selector if there is one."""
        # Numbers and limits are in the units of the data, so a selector sees those.
        scales = np.array([column.scale for column in self.columns])
        pairs = zip(self._boundaries, scales, strict=True)
        ends = tuple(Boundary(b.low * scale, b.high * scale) for b, scale in pairs)
        rows = self.sample.rows.moved(self.sample.rows.X * scales)
        problem = replace(
            self.problem, sample=replace(self.sample, rows=rows, boundaries=ends)
        )
        bandwidth, selector = settings.resolve(problem, is_full)
        return Bandwidth(bandwidth.h / scales, bandwidth.factor), selector


# --------------------------------------------------------------------------------------
# Kernel sizes rounded to a few values, for sums on a grid.
# A grid sums in linear time, but for one bandwidth only. So a single feature, and a
# large table of two, get a part of the mixture for each size. Other tables need no
# rounding.


_CLASSES_PER_DOUBLING = 3  # a kernel is then within 12% of its size


def size_classes(sizes: Array) -> Iterator[tuple[float, Array]]:
    """Yield each rounded size and its rows. The size that is nearest to 1 is first."""
    steps = np.rint(_CLASSES_PER_DOUBLING * np.log2(sizes))
    for step in sorted(np.unique(steps), key=abs):
        yield 2 ** (step / _CLASSES_PER_DOUBLING), np.flatnonzero(steps == step)


def kernel_numbers(classes: Iterable[Array]) -> Array:
    """For each point its kernel, if the points of these parts are counted in turn."""
    order = np.concatenate(list(classes))
    return np.argsort(order).astype(np.min_scalar_type(len(order)))
