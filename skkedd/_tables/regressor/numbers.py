"""The density of a number, given the other columns.

The transformed number is a Gaussian process plus a spread times a residual. The density
of the residual is a kernel estimate from the rows near the query. This is the two-step
estimator of Hyndman, Bashtannyk and Grunwald (1996) and Hansen (2004).
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtr

from ..._adaptive.transformation import TransformedColumn
from ..._core.typing import Array, Random
from ..._storage import stored_as
from ..columns.features import Inputs
from ..conditional.gaussian_process import GaussianProcess
from ..conditional.nadaraya_watson import NadarayaWatson


@stored_as("location")
@dataclass(frozen=True, eq=False)
class Location:
    """The Gaussian process, and the spread around it."""

    process: GaussianProcess
    calibration: (
        float  # the mean of the squared errors over the Gaussian process's variances
    )
    missing_variances: Array  # (n_columns,): what a missing value adds

    def at(self, inputs: Inputs) -> tuple[Array, Array]:
        means, variances = self.process.at(inputs)
        return means[:, 0], self.spreads(inputs, variances)

    def spreads(self, inputs: Inputs, variances: Array) -> Array:
        """Past the data, a column's effect may go on, stop or turn back."""
        deviations = 4 * inputs.beyond  # a range is about four standard deviations
        doubts = (inputs.is_missing + deviations**2) @ self.missing_variances
        return np.sqrt(self.calibration * variances + doubts)

    def with_means(self, inputs: Inputs, means: Array) -> Array:
        """The features for Nadaraya-Watson. Spread and skew often follow the mean."""
        return np.c_[inputs.near, (means - self.process.origin) / self.process.scale]


@stored_as("number model")
@dataclass(frozen=True, eq=False)
class NumberModel:
    transformation: TransformedColumn
    location: Location
    nadaraya_watson: NadarayaWatson  # whose outcomes are the kernels but for the last
    kernels: ResidualKernels  # the last is a wide one, for stray values
    background_share: float  # the weight of that one

    def at(self, inputs: Inputs) -> Positions:
        return self.given(inputs, *self.location.at(inputs))

    def given(self, inputs: Inputs, means: Array, spreads: Array) -> Positions:
        chances = self.nadaraya_watson.chances(self.location.with_means(inputs, means))
        background = np.full(len(means), self.background_share)
        weights = np.c_[(1 - self.background_share) * chances, background]
        return Positions(self, means, spreads, weights)

    @property
    def is_used(self) -> Array:
        by_neighbours = (
            self.nadaraya_watson.factors[:-1] > 0
        )  # the last is the Gaussian process itself
        return self.location.process.covariance.is_used | by_neighbours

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


# --------------------------------------------------------------------------------------
# Mixtures of the same few Gaussians on a line, with other weights for each query.


_HALVINGS = 40  # of a step of the grid


@stored_as("residual kernels")
@dataclass(frozen=True, eq=False)
class ResidualKernels:
    """`weights` have the shape (n_rows, n_kernels), and their rows sum to 1."""

    centres: Array
    widths: Array

    def log_density(self, weights: Array, x: Array) -> Array:
        u = self._standardised(x)
        heights = weights / (self.widths * math.sqrt(2 * math.pi))
        return logsumexp(-(u**2) / 2, axis=1, b=heights)

    def log_mass(self, weights: Array, low: Array, high: Array) -> Array:
        starts = self._standardised(low)
        stops = self._standardised(high)
        # Mirrored into the lower tail, where small probabilities keep their digits.
        outer = log_ndtr(np.minimum(starts, -stops))
        inner = log_ndtr(np.minimum(stops, -starts))
        logs = inner + np.log(-np.expm1(np.minimum(outer - inner, -1e-300)))
        return logsumexp(logs, axis=1, b=weights)

    def cdf(self, weights: Array, x: Array) -> Array:
        return np.vecdot(weights, ndtr(self._standardised(x)))

    def quantiles(self, weights: Array, q: Array) -> Array:
        """`q` has the shape (n_rows, n_quantiles).

        Within a step of a grid, the distribution function is a cubic Hermite curve to
        about 1e-7. Halving the step gives quantiles that cannot cross.
        """
        grid, kernel_cdfs, kernel_densities = self._tables
        cdf = weights @ kernel_cdfs  # (n_rows, n_grid)
        ends = [
            np.searchsorted(row, wanted) for row, wanted in zip(cdf, q, strict=True)
        ]
        right = np.clip(ends, 1, len(grid) - 1)
        left = right - 1
        steps = grid[right] - grid[left]
        densities = weights @ kernel_densities
        start = np.take_along_axis(cdf, left, axis=1)
        rise = np.take_along_axis(cdf, right, axis=1) - start
        bend_left = steps * np.take_along_axis(densities, left, axis=1) - rise
        bend_right = rise - steps * np.take_along_axis(densities, right, axis=1)
        t = np.full(q.shape, 0.5)
        for k in range(2, _HALVINGS):
            bend = t * (1 - t) * ((1 - t) * bend_left + t * bend_right)
            t += np.where(start + t * rise + bend < q, 0.5**k, -(0.5**k))
        return grid[left] + t * steps

    def draw(self, weights: Array, n_samples: int, rng: Random) -> Array:
        picked = columns_reaching(weights, rng.uniform(size=(len(weights), n_samples)))
        noise = rng.standard_normal(picked.shape)
        return self.centres[picked] + self.widths[picked] * noise

    def _standardised(self, x: Array) -> Array:
        return ((x[:, None] - self.centres) / self.widths).clip(-1e100, 1e100)

    @cached_property
    def _tables(self) -> tuple[Array, Array, Array]:
        """A grid with 8 to 16 points to each kernel's width, out to 8 widths."""
        steps = 2.0 ** np.floor(np.log2(self.widths / 8))[:, None]
        places = np.rint(self.centres[:, None] / steps) + np.arange(-128, 129)
        grid = np.unique(places * steps)
        u = self._standardised(grid).T.clip(-25, 25)  # (n_kernels, n_grid)
        heights = 1 / (self.widths[:, None] * math.sqrt(2 * math.pi))
        return grid, ndtr(u), heights * np.exp(-(u**2) / 2)


def columns_reaching(chances: Array, shares: Array) -> Array:
    """For each row, the columns in which its running total reaches its `shares`."""
    ends = np.cumsum(chances, axis=1)[:, :-1]
    return np.array([np.searchsorted(*pair) for pair in zip(ends, shares, strict=True)])
