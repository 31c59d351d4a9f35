"""A table's estimate of one numeric column: a smooth density beside point masses."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._adaptive.estimate import UnivariateAdaptive
from ..._core.parameters import check_probabilities
from ..._core.typing import Array
from ..._data.boundary import Boundary
from ..._data.points import Points
from ..._data.rows import Rows
from ..._data.sample import Sample
from ..._density.mixture.univariate import UnivariateComponents
from ...kernels import GAUSSIAN
from .estimate import TabularEstimate

_LAYER = 0.01  # in scales of the column; a barrier's slope there is about 30


def without_edge_layers(line: UnivariateAdaptive) -> UnivariateAdaptive:
    """For peaks, regions and plots: the bounds are moved in by a hair.

    A barrier squeezes the far tail of a wide kernel into a spike at the bound. It has
    next to no mass, but would pass for the highest peak.
    """
    sample = line.sample
    first, last = sample.rows.extent[:, 0]
    layer = _LAYER * line.columns[0].scale
    low = min(sample.boundary.low + layer, first)
    high = max(sample.boundary.high - layer, last)
    return replace(line, sample=replace(sample, boundaries=(Boundary(low, high),)))


class OneColumn:
    """Values are floats here, and times are seconds. `method` names the request."""

    def __init__(self, estimate: TabularEstimate, method: str) -> None:
        self._estimate = estimate
        self.column, *others = estimate.columns.values()
        if others or self.column.kind == "label":
            raise ValueError(
                f"{method} needs an estimate of one column of numbers or times. Get "
                "one with marginal or condition."
            )

    @cached_property
    def masses(self) -> Array:
        """The probability of each level."""
        if not len(self.column.levels):
            return np.zeros(0)
        total = np.zeros(self.column.n_codes)
        estimate = self._estimate
        for part, share in zip(estimate.parts, estimate.shares, strict=True):
            (transitions,) = part.transitions
            weights = part.numbers.points.weights
            total += share * transitions.shares_of_draws(part.codes[:, 0], weights)
        return total[: len(self.column.levels)]

    @cached_property
    def smooth_share(self) -> float:
        return float(self._smooth_parts[1].sum()) if self.column.axis else 0.0

    @cached_property
    def smooth(self) -> UnivariateAdaptive:
        """The density of the position of a value that is no level."""
        assert self.column.axis is not None
        rows = self._estimate.rows
        known = rows.take(~np.isnan(rows.x))
        if not len(known):  # near a condition; one placeholder shows no valley either
            known = Points.of_one_row([self._estimate.transformations[0].centre])
        weights = known.weights / known.weights.max()
        bounds = (Boundary(*self.column.axis.ends),)
        positions = Rows(known.X[:, :1], weights, counted=False)
        sample = Sample(positions, (self.column.title,), bounds)
        parts, shares = self._smooth_parts
        common = sample, GAUSSIAN, 0, parts[0].execution
        columns = self._estimate.transformations
        return UnivariateAdaptive(*common, columns, parts, shares / shares.sum())

    def curve(self, method: str) -> UnivariateAdaptive:
        """The smooth density in the column's own units, without the point masses.

        Its integral is their complement. For whole numbers, it is the curve whose
        integral over each cell is that number's probability.
        """
        axis = self.column.axis
        if axis is None:
            raise ValueError(
                f"{method} needs a density, and {self.column.title} has only "
                "categories. Use score_samples to compare them."
            )
        line = replace(self.smooth, shares=self.smooth.shares * self.smooth_share)
        if not axis.is_integer:
            return line
        first, last = axis.values(np.array(axis.ends))
        if np.any((first < self.column.levels) & (self.column.levels < last)):
            raise ValueError(
                f"{method} needs a smooth curve, and point masses interrupt the whole "
                f"numbers of {self.column.title}. Use score_samples, or call the "
                "column 'continuous' in column_types."
            )
        start = axis.origin - axis.step * float(axis.positions(np.array(axis.origin)))
        (column,) = line.columns
        stretched = replace(
            column,
            centre=start + axis.step * column.centre,
            scale=axis.step * column.scale,
        )
        ends = Boundary(*(start + axis.step * np.array(axis.ends)))
        rows = line.sample.rows.moved(start + axis.step * line.sample.rows.X)
        sample = replace(line.sample, rows=rows, boundaries=(ends,))
        return replace(line, sample=sample, columns=(stretched,))

    def cdf(self, x: Array) -> Array:
        below = np.append(0, np.cumsum(self.masses))
        total = below[np.searchsorted(self.column.levels, x, "right")]
        return np.minimum(total + self._smooth_below(x), 1)

    def quantiles(self, q: Array) -> Array:
        """The least value at which `cdf` reaches each probability."""
        check_probabilities(q)
        levels = self.column.levels
        ends = self.cdf(levels) if len(levels) else levels
        nearest = np.searchsorted(ends, q)  # the first level whose step reaches q
        axis = self.column.axis
        if axis is None:
            return levels[np.minimum(nearest, len(levels) - 1)]
        passed = np.append(0, np.cumsum(self.masses))[nearest]
        inner = np.where(q == 1, 1, (q - passed) / self.smooth_share).clip(0, 1)
        values = axis.smooth_values(self.smooth.quantiles(inner))
        if len(levels):
            step = np.minimum(nearest, len(levels) - 1)
            is_in_step = (nearest == step) & (q >= (ends - self.masses)[step])
            values = np.where(is_in_step, levels[step], values)
        return values

    def _smooth_below(self, x: Array) -> Array:
        axis = self.column.axis
        if axis is None:
            return np.zeros(len(x))
        return self.smooth_share * self.smooth.cdf(axis.edges_above(x))

    @cached_property
    def _smooth_parts(self) -> tuple[tuple[UnivariateComponents, ...], Array]:
        """With the probability of each."""
        is_other = np.arange(self.column.n_codes) == len(self.column.levels)
        lines = []
        shares = self._estimate.shares.copy()
        for k, part in enumerate(self._estimate.parts):
            weights = part.numbers.points.weights
            for transitions in part.transitions:  # there are none without levels
                weights = weights * transitions.chance_of(is_other, part.codes[:, 0])
            shares[k] *= weights.sum()
            table = Points(part.numbers.points.X, weights, weights)
            numbers = replace(part.numbers, points=table.divided_by(weights.sum()))
            lines.append(UnivariateComponents.of(numbers))
        return tuple(lines), shares
