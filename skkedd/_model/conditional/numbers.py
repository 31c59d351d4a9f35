"""The density of a number, given the other columns.

The transformed number is a trend plus a spread times a residual. The density of the
residual is a kernel estimate from the rows near the query. This is the two-step
estimator of Hyndman, Bashtannyk and Grunwald (1996) and Hansen (2004).
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._typing import Array, Random
from ..columns.features import Inputs
from ..columns.transformed import Column
from .neighbours import Neighbours
from .residuals import ResidualKernels
from .trend import Trend


@dataclass(frozen=True, eq=False)
class Location:
    """The trend, and the spread around it."""

    trend: Trend
    calibration: float  # the mean of the squared errors over the trend's variances
    gap_variances: Array  # (n_columns,): what a missing value adds

    def at(self, inputs: Inputs) -> tuple[Array, Array]:
        means, variances = self.trend.at(inputs)
        return means[:, 0], self.spreads(inputs, variances)

    def spreads(self, inputs: Inputs, variances: Array) -> Array:
        return np.sqrt(self.calibration * variances + inputs.gaps @ self.gap_variances)

    def with_trend(self, inputs: Inputs, means: Array) -> Array:
        """The features of neighbours. Spread and skew often follow the trend."""
        return np.c_[inputs.near, (means - self.trend.origin) / self.trend.scale]


@dataclass(frozen=True, eq=False)
class NumberModel:
    transformation: Column
    location: Location
    neighbours: Neighbours  # whose outcomes are the kernels but for the last
    kernels: ResidualKernels  # the last is a wide one, for stray values
    guard_share: float  # the weight of that one

    def at(self, inputs: Inputs) -> "Positions":
        means, spreads = self.location.at(inputs)
        chances = self.neighbours.chances(self.location.with_trend(inputs, means))
        guard = np.full(len(means), self.guard_share)
        weights = np.c_[(1 - self.guard_share) * chances, guard]
        return Positions(self, means, spreads, weights)

    @property
    def is_used(self) -> Array:
        by_neighbours = self.neighbours.factors[:-1] > 0  # the last is the trend itself
        return self.location.trend.covariance.is_used | by_neighbours

    def roughly_decoded(self, transformed: Array) -> Array:
        """From a table, as some transformations are slow to invert."""
        return np.interp(transformed, *self._inverse_table)

    @cached_property
    def _inverse_table(self) -> tuple[Array, Array]:
        transformed = np.sinh(np.linspace(-20, 20, 2**14))
        return transformed, self.transformation.decode(transformed)


class Positions(NamedTuple):
    """For each of some queries, the distribution of the position on the axis of y."""

    model: NumberModel
    means: Array  # of the transformed position
    spreads: Array
    weights: Array  # (n_rows, n_kernels)

    def log_density(self, x: Array) -> Array:
        column = self.model.transformation
        log_slopes = column.log_slope(x) - math.log(column.scale) - np.log(self.spreads)
        logs = self.model.kernels.log_density(self.weights, self._residuals(x))
        return logs + log_slopes

    def log_mass(self, low: Array, high: Array, ends: tuple[float, float]) -> Array:
        """Between two positions. The `ends` of the axis lie at infinity."""
        starts = np.where(low <= ends[0], -np.inf, self._residuals(low))
        stops = np.where(high >= ends[1], np.inf, self._residuals(high))
        return self.model.kernels.log_mass(self.weights, starts, stops)

    def cdf(self, x: Array) -> Array:
        return self.model.kernels.cdf(self.weights, self._residuals(x))

    def quantiles(self, q: Array) -> Array:
        return self._decoded(self.model.kernels.quantiles(self.weights, q))

    def draw(self, n_samples: int, rng: Random) -> Array:
        return self._decoded(self.model.kernels.draw(self.weights, n_samples, rng))

    def quadrature(self) -> tuple[Array, Array]:
        """Positions and their weights, by the three-point rule of Gauss and Hermite."""
        kernels = self.model.kernels
        offsets = np.outer([-1, 0, 1], math.sqrt(3) * kernels.widths)
        nodes = self.transformed((kernels.centres + offsets).ravel())
        weights = np.hstack([share / 6 * self.weights for share in (1, 4, 1)])
        return self.model.roughly_decoded(nodes), weights

    def transformed(self, residuals: Array) -> Array:
        return self.means[:, None] + self.spreads[:, None] * residuals

    def _residuals(self, x: Array) -> Array:
        return (self.model.transformation.encode(x) - self.means) / self.spreads

    def _decoded(self, residuals: Array) -> Array:
        flat = self.model.transformation.decode(self.transformed(residuals).ravel())
        return flat.reshape(residuals.shape)
