"""The distribution of a numeric column, given the others: a hurdle model (Cragg 1971).

One model gives the chances of the point masses, and another the density of the rest.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.stats import rankdata

from ..._core.arrays import one_blas_thread
from ..._core.typing import Array, Random
from ..._data.boundary import Support
from ..._data.points import Points
from ..._data.raw_column import RawColumn
from ..._data.rows import Rows
from ..._density.mixture.components import Components, MixedComponents
from ..._storage import stored_as
from ..._sums.execution import Execution
from ..._sums.multivariate.mixed import TransitionKernel
from ...kernels._bandwidth import Bandwidth
from ..columns.features import Features, Inputs, distinct_rows
from ..columns.typed import Axis, TypedColumn
from ..conditional.effects import with_effects
from ..conditional.levels import LevelModel, fit_levels
from ..conditional.relevance import importance
from ..density.estimate import TabularEstimate
from .fit_numbers import fit_numbers
from .numbers import NumberModel, Positions, columns_reaching


@stored_as("conditional")
@dataclass(frozen=True, eq=False)
class ConditionalEstimate:
    features: Features
    target: TypedColumn
    levels: LevelModel | None  # None if the target has just one code
    numbers: NumberModel | None  # None if it has no axis

    def at(self, inputs: Inputs) -> "Prediction":
        chances = np.ones((len(inputs.near), 1))
        if self.levels:
            chances = np.exp(self.levels.log_chances(inputs))
        positions = self.numbers.at(inputs) if self.numbers else None
        return Prediction(self.target, chances, positions)

    @property
    def is_used(self) -> Array:
        """Shape (p,): whether each feature plays a part."""
        unused = np.zeros(len(self.features.groups), dtype=bool)
        parts = (part.is_used for part in (self.levels, self.numbers) if part)
        return np.any([unused, *parts], axis=0)


class Prediction(NamedTuple):
    """The distribution of the target for each of some queries."""

    target: TypedColumn
    chances: Array  # (n_rows, n_codes): of each level, and last of all other numbers
    positions: Positions | None

    def mean(self) -> Array:
        levels = self.target.levels
        means = self.chances[:, : len(levels)] @ levels
        if self.positions:
            nodes, weights = self.positions.quadrature()
            values = self._axis.smooth_values(nodes)
            means += self.chances[:, -1] * np.vecdot(values, weights)
        return means

    def quantiles(self, q: Array) -> Array:
        """Shape (n_rows, len(q)): the least values whose `cdf` reaches each of q."""
        levels = self.target.levels
        wanted = np.tile(q, (len(self.chances), 1))
        if not self.positions:
            return levels[columns_reaching(self.chances, wanted)]
        # In order along the line lie some numbers, a level, more numbers, and so on.
        share = self.chances[:, -1:]
        edges = self._axis.edges_above(levels)
        at_levels = [self.positions.cdf(np.full(len(share), edge)) for edge in edges]
        below = np.column_stack([np.zeros(len(share)), *at_levels, np.ones(len(share))])
        pieces = np.empty((len(share), 2 * len(levels) + 1))
        pieces[:, ::2] = share * np.diff(below, axis=1)
        pieces[:, 1::2] = self.chances[:, :-1]
        n_passed, is_level = np.divmod(columns_reaching(pieces, wanted), 2)

        masses = np.cumsum(np.c_[np.zeros(len(share)), self.chances[:, :-1]], axis=1)
        inner = (wanted - np.take_along_axis(masses, n_passed, axis=1)) / share
        values = self._axis.smooth_values(self.positions.quantiles(inner.clip(0, 1)))
        fences = np.r_[-np.inf, levels, np.inf]
        values = values.clip(fences[n_passed], fences[n_passed + 1])
        return np.where(is_level, fences[n_passed + 1], values)

    def log_likelihood(self, y: RawColumn) -> Array:
        x, codes, logs = self.target.encode(y)
        rows = np.flatnonzero(~np.isnan(codes))
        logs[rows] += np.log(self.chances[rows, codes[rows].astype(np.intp)])
        if self.positions:
            is_ordinary = ~np.isnan(x)
            x = np.where(is_ordinary, x, self.positions.model.transformation.centre)
            if self._axis.is_integer:
                found = self.positions.log_mass(x - 0.5, x + 0.5, self._axis.ends)
            else:
                found = self.positions.log_density(x)
            logs[is_ordinary] += found[is_ordinary]
        return logs

    def draw(self, n_samples: int, rng: Random) -> Array:
        """Shape (n_rows, n_samples). They are rounded as the data are."""
        codes = columns_reaching(
            self.chances, rng.uniform(size=(len(self.chances), n_samples))
        )
        x = self.positions.draw(n_samples, rng) if self.positions else np.zeros(1)
        return self.target.decode(codes, x).values

    @property
    def _axis(self) -> Axis:
        assert self.target.axis is not None
        return self.target.axis


_PROBED_QUANTILES = np.array([0.05, 0.25, 0.5, 0.75, 0.95])


def fit_conditional(
    features: Features,
    values: Array,
    target: TypedColumn,
    y: RawColumn,
    weights: Rows,
    execution: Execution,
) -> tuple[ConditionalEstimate, Array]:
    """With the relevance of each of the features' columns."""
    columns = [*features.typed, target]
    both = distinct_rows(np.c_[values, y.values], columns, weights)[0]
    rows = replace(both, X=both.X[:, :-1])
    outcomes = np.c_[both.X[:, -1], rankdata(both.X[:, -1])]  # ranks suit a long tail
    features, rows, index = with_effects(
        features, rows, outcomes / np.maximum(outcomes.std(axis=0), 1e-300)
    )
    positions, codes, _ = target.encode(replace(y, values=both.X[index, -1]))
    levels = None
    numbers = None
    with one_blas_thread():
        if target.n_codes > 1:
            levels = fit_levels(features, rows, codes.astype(np.intp), execution)
        if target.axis:
            is_ordinary = ~np.isnan(positions)
            ordinary = rows.take(is_ordinary)
            ordinary = ordinary.divided_by(ordinary.weights.sum())
            numbers = fit_numbers(
                features, target, ordinary, positions[is_ordinary], execution
            )
        estimate = ConditionalEstimate(features, target, levels, numbers)

        def summary(inputs: Inputs) -> Array:
            prediction = estimate.at(inputs)
            return np.c_[prediction.mean(), prediction.quantiles(_PROBED_QUANTILES)]

        return estimate, importance(features, rows, estimate.is_used, summary)


# --------------------------------------------------------------------------------------
# The prediction for one row, as the estimate of a table with one column.


def as_tabular(
    estimate: ConditionalEstimate, row: Inputs, execution: Execution
) -> TabularEstimate:
    target, chances, positions = estimate.at(row)
    numbers = Components(
        Points.of_one_row([]), Bandwidth(np.empty(0)), Support(), execution
    )
    rows = numbers.points
    if positions:
        numbers = _components(positions, execution)
        rows = _moved_neighbours(positions, row)

    # The code is independent of the position, so its kernel never keeps a level.
    transitions = (TransitionKernel(chances[0], stay=0.0),) if target.n_codes else ()

    def last_codes(n_rows: int) -> Array:
        return np.full((n_rows, len(transitions)), target.n_codes - 1)

    return TabularEstimate(
        {0: target},
        (positions.model.transformation,) if positions else (),
        (MixedComponents(numbers, last_codes(len(numbers.points)), transitions),),
        np.ones(1),
        Points(np.hstack([rows.X, last_codes(len(rows))]), rows.weights, rows.own),
    )


def _components(positions: Positions, execution: Execution) -> Components:
    kernels = positions.model.kernels
    weights = positions.weights[0]
    points = Points(positions.transformed(kernels.centres).T, weights, weights)
    typical = np.exp(weights @ np.log(kernels.widths))
    bandwidth = Bandwidth(typical * positions.spreads)
    return Components(points, bandwidth, Support(), execution, kernels.widths / typical)


def _moved_neighbours(positions: Positions, row: Inputs) -> Points:
    """The rows that the estimate rests on. They say whether a valley is significant."""
    model = positions.model
    features = model.location.with_means(row, positions.means)
    weights = model.nadaraya_watson.row_weights(features)[0]
    centres = model.transformation.decode(
        positions.transformed(model.kernels.centres)[0]
    )
    return Points(centres[model.nadaraya_watson.outcomes, None], weights, weights)
