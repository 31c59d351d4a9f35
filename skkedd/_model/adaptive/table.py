"""The adaptive estimate of several features."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from ..._typing import Array, Partial
from ..components import Components
from ..orders import highest_order
from ..plain import PlainTable
from .base import AdaptiveEstimate

_N_DRAWS = 2**13  # quasi-random ones, which give an integral to about 1%


class AdaptiveTable(AdaptiveEstimate[Components]):
    def squared_integrals(self, wanted: list[Partial]) -> Array:
        """By quasi-Monte Carlo: the mean over draws of the square over the density."""
        higher = wanted if highest_order(self.order) else []
        density = (0,) * self.n_features
        sums = self.partials_at(self._sobol_draws(), [density, *higher], relative=True)
        ratios = sums.ratios() if higher else np.ones((_N_DRAWS, 1))
        return np.exp(sums.log() - self.log_kernel_peak) @ ratios**2 / _N_DRAWS

    def valley_heights(self, X: Array) -> Array:
        """The log of the density's mean under the typical kernel.

        Kernels that vary make valleys of their own. So does dividing by the stretch of
        a transformation at one point, and this divides by the stretch across a kernel.
        """
        typical = self.parts[0]
        rows = self.sample.rows.moved(self.encode(self.sample.rows.X))
        encoded = replace(self.sample, rows=rows, boundaries=typical.support.boundaries)
        plain = PlainTable(encoded, self.kernel, 0, self.execution, typical.bandwidth)
        Y = typical.support.clip(self.encode(X))
        node = np.sqrt(3)  # the outer one of three-point Gauss-Hermite quadrature
        step = node * typical.bandwidth.h
        width_across = (self.decode(Y + step) - self.decode(Y - step)) / (2 * node)
        width_at_centre = np.linalg.norm(self.kernel_roots(X), axis=2)
        widths = np.maximum(width_across, width_at_centre)  # (n_queries, d)
        return plain.log_density(Y) - np.log(widths).sum(axis=1)

    def _sobol_draws(self) -> Array:
        uniform = qmc.Sobol(self.n_features + 1, rng=0).random(_N_DRAWS)
        levels = uniform[:, 0]
        noise = ndtri(uniform[:, 1:])
        starts = np.cumsum(np.append(0, self.shares[:-1]))
        chosen = np.searchsorted(starts, levels, "right") - 1
        Y = np.empty(noise.shape)
        for k, part in enumerate(self.parts):
            rows = chosen == k
            Y[rows] = part.place(
                (levels[rows] - starts[k]) / self.shares[k], noise[rows]
            )
        return self.decode(Y)
