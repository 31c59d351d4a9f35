"""One column in standard units, as the choice of its transformation sees it."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from .._core.typing import Array
from .._data.boundary import Boundary
from .._data.points import SortedPoints
from .._data.rows import Rows
from .._data.sample import Sample
from .._data.ties import SHORTEST_LATTICE, Ties, least_point_mass
from .._sums.execution import Execution
from ..bandwidth._problem import SelectionProblem
from ..kernels import GAUSSIAN
from ..kernels._reference import normal_reference
from .kernel_search import Rounding
from .transformation import Transformation, TransformedColumn

_MOST_DRAWS = 4000  # enough to fix two parameters far more finely than they matter
# A column is discrete if hiding its rounding takes a kernel of over this many of its
# deviations, which would add a fifth to its spread.
_WIDEST_FLOOR = 2 / 3
# Its values then get kernels of this many deviations, which add 1% to the spread.
_PEAK_WIDTH = 0.15


class StandardColumn:
    """`draws` stand for it: sorted, equally weighted, and with no ties of any kind."""

    def __init__(self, sample: Sample) -> None:
        self.sample = sample
        self.ties = sample.ties
        untied = sample.ties.untied
        self.untied = sample if untied is sample.rows else replace(sample, rows=untied)
        # A constant column has no scale, and any serves, as its bandwidth is given.
        self.is_constant = bool(sample.is_constant.item())
        self.centre = (
            sample.rows.X[0, 0] if self.is_constant else self.untied.scale.centre
        )
        self.scale = 1.0 if self.is_constant else self.untied.scale.scale
        self.span = np.ptp(sample.rows.extent) / self.scale
        ends = self.standardise(np.array([sample.boundary.low, sample.boundary.high]))
        self.boundary = Boundary(*ends.tolist())

    @cached_property
    def draws(self) -> Array:
        return np.sort(self.boundary.fold(self.standardise(self._draws())))

    def problem(self, transformation: Transformation) -> SelectionProblem:
        """The transformed draws, ready for a choice of bandwidth."""
        y = transformation(self.draws)
        rows = Rows(y[:, None], np.ones(len(y)), counted=False)
        boundary = transformation.of_boundary(self.boundary)
        sample = Sample(rows, self.sample.column_names, (boundary,))
        return SelectionProblem(sample, GAUSSIAN, 0, Execution("binned"))

    @cached_property
    def is_discrete(self) -> bool:
        """Whether to show each value as a peak, as no fair kernel would join them."""
        is_coarse = self.ties.floor(0) > _WIDEST_FLOOR * self._spread
        return is_coarse or has_popular_values(self.sample.rows.summary(), self.ties)

    @property
    def has_spikes(self) -> bool:
        """Whether the true density is infinite at some values."""
        return self.is_discrete or self.ties.point_mass is not None

    @property
    def peak_width(self) -> float:
        """In standard units, that of the peak at each value of a discrete column."""
        return _PEAK_WIDTH * self._spread / self.scale

    def least_bandwidths(self, order: int) -> tuple[Array, Array]:
        """Places and the least bandwidth at each, both in standard units."""
        x = self.ties.steps[0]
        least = self.ties.floor_at(x, order) / self.scale
        if self.is_discrete:
            least = np.full(len(x), self.peak_width)
        elif self.ties.point_mass:  # a likelihood would shrink every kernel onto it
            usual = self._spread * normal_reference(self.untied.n, 0)
            least = np.maximum(least, usual / self.scale)
        return self.standardise(x), least

    @cached_property
    def _spread(self) -> float:
        """The scale, or the deviation of all rows if point masses make that smaller."""
        points = self.sample.rows.summary()
        offsets = self.standardise(points.x)
        offsets -= points.weights @ offsets
        return self.scale * min(1.0, float(np.sqrt(points.weights @ offsets**2)))

    def every_value(self) -> tuple[Array, Array]:
        """Values and their counts, for detail that the draws are too few to show."""
        if self.untied.n <= _MOST_DRAWS or self.ties.resolution:
            return self.draws, np.ones(len(self.draws))
        points = self.untied.rows.summary()
        return self.standardise(points.x), points.weights * self.untied.n

    def standardise(self, x: Array) -> Array:
        return (x - self.centre) / self.scale

    def _draws(self) -> Array:
        """Quantiles at equal steps, each spread at random over its rounding.

        `thinned` would not do, as the fits to these need equal weights.
        """
        points = self.untied.rows.sorted
        size = int(np.clip(self.untied.n, 3, _MOST_DRAWS))
        x = points.evenly_spaced(size).x
        steps = np.interp(x, *self.ties.steps)
        if not steps.any():
            return np.unique(x)
        return x + steps * np.random.default_rng(0).uniform(-0.5, 0.5, size)


def rounding_of(
    standard: list[StandardColumn], columns: list[TransformedColumn], order: int
) -> Rounding:
    """The least bandwidths of the data, on the scale to which `columns` encode them."""
    knots = []
    for data, column in zip(standard, columns, strict=True):
        x, least = data.least_bandwidths(order)
        transformation = column.transformation
        knots.append((transformation(x), least * transformation.slope(x)))
    return Rounding(knots, np.array([data.has_spikes for data in standard]))


# --------------------------------------------------------------------------------------
# Columns in which people chose among a few values, such as the terms of loans.
# Their counts follow no smooth density, so the model of ties would misread them.


# Values that were seen once hold the chance that a new row has a new value (Good 1953).
_MOST_UNSEEN = 0.02
_LEAST_SHARE = 0.25  # of the favourite; heaps in a long column hold far less
_LEAST_LEAD = 3  # over its neighbours; the mode of a smooth count stays under this


def has_popular_values(points: SortedPoints, ties: Ties) -> bool:
    """Whether nearly all values recur, and one far more often than its neighbours."""
    if not ties.resolution:
        return False
    # Very uneven counts pass for many copies of a few draws.
    if ties.untied.n < SHORTEST_LATTICE and ties.dispersion > least_point_mass(0):
        return True
    values = points.merged()
    unseen = values.weights @ (values.weights <= values.own)
    top = values.weights.argmax()
    before, favourite, after = np.pad(values.weights, 1)[top : top + 3]
    least = max(_LEAST_SHARE, _LEAST_LEAD * before, _LEAST_LEAD * after)
    return bool(unseen < _MOST_UNSEEN and favourite >= least)
