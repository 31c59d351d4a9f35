"""Mixtures of the same few Gaussians on a line, with other weights for each query."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtr

from ..._typing import Array, Random

_HALVINGS = 40  # of a step of the grid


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
