"""The distribution of a numeric column, given the others: a hurdle model (Cragg 1971).

One model gives the chances of the point masses, and another the density of the rest.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._frames.raw import RawColumn
from ..._typing import Array, Random
from ..columns.axis import Axis
from ..columns.features import Features, Inputs
from ..columns.typed import TypedColumn
from .levels import LevelModel
from .numbers import NumberModel, Positions
from .residuals import columns_reaching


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
        codes, x, logs = self.target.encode(y)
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
