"""The adaptive estimate of several features."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from ..._arrays import QUERIES_AT_ONCE, chunks
from ..._data.sample import Sample
from ..._typing import Array, Order, Partial
from ..._warnings import one_warning_per_kind
from ..boxes import box_masses, has_formula
from ..components import Components
from ..conditioning import (
    Condition,
    conditional_components,
    local_bandwidth,
    squared_lengths,
    updated_shares,
    warn_if_far,
)
from ..orders import highest_order
from ..plain import PlainTable
from .base import AdaptiveEstimate
from .component_line import ComponentLine
from .line import AdaptiveLine

_N_DRAWS = 2**13  # quasi-random ones, which give an integral to about 1%


class AdaptiveTable(AdaptiveEstimate[Components]):
    def log_density(self, X: Array) -> Array:
        logs = np.empty(len(X))
        with one_warning_per_kind():
            if not self.parts[0].on_grid:
                self.execution.announce(len(X), self.n_components)
            for rows in chunks(len(X), QUERIES_AT_ONCE):
                logs[rows] = super().log_density(X[rows])
        return logs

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

    def marginal(self, kept: list[int], order: Order) -> AdaptiveEstimate[Any]:
        parts = [part.marginal(kept) for part in self.parts]
        return self._like(self.sample.columns(kept), order, kept, parts, self.shares)

    def conditional(self, condition: Condition, order: Order) -> AdaptiveEstimate[Any]:
        given, values, kept = condition
        pairs = zip(given, values[:, None], strict=True)
        y = np.concatenate([self.columns[k].encode(x) for k, x in pairs])
        y = self.parts[0].support.take(given).clip(y[None])[0]
        encoded = condition._replace(values=y)
        found = [conditional_components(part, encoded) for part in self.parts]

        typical = self.parts[0].bandwidth
        Y = self.encode(self.sample.rows.X)
        offsets = y - Y[:, given]
        local = local_bandwidth(typical.marginal(given), self.sample.n)
        squares = squared_lengths(local, offsets)
        warn_if_far(squares, len(given), (self.sample.column_names[k] for k in given))
        # The rows move to the condition as their kernels do, so that views follow.
        slopes = typical.conditional(kept, given)[1]
        near = self.sample
        if slopes.any():
            Y[:, kept] += offsets @ slopes
            X = self.decode(self.parts[0].support.fold(Y))
            near = replace(near, rows=near.rows.moved(X))
        near = near.columns(kept).reweighted(-squares / 2)
        parts = [part.components for part in found]
        return self._like(near, order, kept, parts, updated_shares(self.shares, found))

    def box_masses(self, low: Array, high: Array) -> Array | None:
        if not all(map(has_formula, self.parts)):
            return None
        corners = [self.parts[0].support.clip(self.encode(X)) for X in (low, high)]
        return self.shares @ [box_masses(p, self.kernel, *corners) for p in self.parts]

    def _like(
        self,
        sample: Sample,
        order: Order,
        kept: list[int],
        parts: Sequence[Components],
        shares: Array,
    ) -> AdaptiveEstimate[Any]:
        columns = tuple(self.columns[k] for k in kept)
        common = sample, self.kernel, order, self.execution
        table = AdaptiveTable(*common, columns, tuple(parts), shares, self.has_guard)
        return table.as_line_if_single()

    def as_line_if_single(self) -> AdaptiveEstimate[Any]:
        """With one column, the same estimate with the methods that a line has."""
        if self.n_features > 1:
            return self
        lines = tuple(map(ComponentLine.of, self.parts))
        common = self.sample, self.kernel, self.order, self.execution
        return AdaptiveLine(*common, self.columns, lines, self.shares, self.has_guard)

    def _sobol_draws(self) -> Array:
        points = qmc.Sobol(self.n_features + 1, rng=0).random(_N_DRAWS)
        uniforms = points[:, 0]
        noise = ndtri(points[:, 1:])
        starts = np.cumsum(np.append(0, self.shares[:-1]))
        chosen = np.searchsorted(starts, uniforms, "right") - 1
        Y = np.empty(noise.shape)
        for k, part in enumerate(self.parts):
            rows = chosen == k
            Y[rows] = part.place(
                (uniforms[rows] - starts[k]) / self.shares[k], noise[rows]
            )
        return self.decode(Y)
