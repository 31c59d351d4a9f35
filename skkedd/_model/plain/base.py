"""What the plain estimate does alike for one feature and for several."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._sums.table.plane import MOST_ROWS_OFF_GRID
from ..._typing import Array, Random
from ..bandwidth import Bandwidth
from ..components import Components
from ..density import Density
from ..orders import partials


@dataclass(frozen=True, eq=False)
class PlainEstimate(Density):
    bandwidth: Bandwidth

    has_flat_ends = True

    @property
    def units(self) -> Array:
        return self.bandwidth.h

    @property
    def shared_bandwidth(self) -> Bandwidth:
        return self.bandwidth

    @cached_property
    def components(self) -> Components:
        """One on each distinct row. With a Gaussian kernel, they are the estimate."""
        rows = self.sample.rows
        is_plane = self.n_features == 2
        bins = is_plane and self.execution.bins(rows.size, MOST_ROWS_OFF_GRID)
        return Components(
            rows.sorted, self.bandwidth, self.support, self.execution, on_grid=bins
        )

    def kernel_coordinates(self, X: Array) -> Array:
        return self.components.kernel_coordinates(X)

    def kernel_roots(self, X: Array) -> Array:
        return np.tile(self.bandwidth.root, (len(X), 1, 1))

    def mean_shifts(self, X: Array) -> Array:
        """For the Gaussian, the gradient of the log-density in kernel coordinates."""
        if self.n_features > 2 and not self.support.bounded:
            return self.components.mean_shifts(X)  # which need not list d partials
        gradients = self.over_density(X, partials(1, self.n_features))
        factor = self.bandwidth.factor
        return gradients if factor is None else gradients @ factor

    def draw(self, n_samples: int, rng: Random) -> Array:
        uniforms = rng.uniform(size=n_samples)
        noise = self.kernel.draw(n_samples * self.n_features, rng)
        return self.components.place(
            uniforms, noise.reshape(n_samples, self.n_features)
        )

    def extent(self, margin: float) -> Array:
        ends = self.sample.rows.extent + np.outer([-margin, margin], self.bandwidth.h)
        for k, boundary in self.support.bounded:
            whole = boundary.low, boundary.high
            ends[:, k] = whole if boundary.is_periodic else boundary.clip(ends[:, k])
        return ends
