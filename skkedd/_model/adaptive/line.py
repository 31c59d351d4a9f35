"""The adaptive estimate of one feature. A fit has plain parts, which sum fast."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..._data.points import Points
from ..._sums.scaled import ScaledSums
from ..._typing import Array, Partial
from ..crossings import crossings
from ..density import LineDensity, SignChanges
from ..plain import PlainLine
from ..quantiles import QuantileFinder
from .base import AdaptiveEstimate
from .component_line import ComponentLine

# In bandwidths, a Gaussian is below 1e-16 of its peak from here on, up to order 20.
_REACH = 12.5
# In units of the typical kernel, this is above the error of a sum of binned parts.
_NOISE = 1e-7


class AdaptiveLine(AdaptiveEstimate[PlainLine | ComponentLine], LineDensity):
    def cdf(self, x: Array) -> Array:
        return self._mixture_cdf(self.columns[0].encode(self.sample.boundary.clip(x)))

    def inner_quantiles(self, q: Array) -> Array:
        return self.decode(self._encoded_quantile_finder(q)[:, None])[:, 0]

    @cached_property
    def _encoded_quantile_finder(self) -> QuantileFinder:
        reach = self.kernel.tail_profile().reach
        ends = np.concatenate([part.extent(1.01 * reach) for part in self.parts])
        points = self.sample.rows.summary()
        return QuantileFinder(
            self._mixture_cdf,
            lambda y: self._mixture_at(y[:, None], [(0,)]).values()[:, 0],
            Points(self.encode(points.X), points.weights, points.own),
            np.array([ends.min(), ends.max()]),
            min(part.h for part in self.parts),
            is_smooth=True,
        )

    def resolving_points(self, per_bandwidth: int, reach: float) -> Array:
        grids = [part.resolving_points(per_bandwidth, reach) for part in self.parts]
        encoded_ends = self.parts[0].support.of(0)
        y = np.unique(encoded_ends.clip(np.concatenate(grids)))
        x = self.decode(y[:, None])[:, 0]
        x[y == encoded_ends.low] = self.sample.boundary.low
        x[y == encoded_ends.high] = self.sample.boundary.high
        return np.unique(x[np.isfinite(x)])

    def sign_changes(self, order: int, method: str) -> SignChanges:
        def signed(x: Array) -> Array:
            """The derivative over the density, in widths of the kernel at x."""
            X = x.reshape(-1, 1)
            widths = self.kernel_roots(X)[:, 0] / self.units
            return (self.over_density(X, [(order,)]) * widths**order).reshape(x.shape)

        grid = self.resolving_points(8, 3)
        values = signed(grid)
        is_clear = np.abs(values) > _NOISE
        grid = grid[is_clear]
        is_positive = values[is_clear] > 0
        changes = np.flatnonzero(np.diff(is_positive))
        locations = crossings(signed, grid[changes], grid[changes + 1], 1e-7)
        falling = is_positive[changes]
        if order == 1 and len(grid):  # a bound is a mode if the density falls from it
            boundary = self.sample.boundary
            if math.isfinite(boundary.low) and not is_positive[0]:
                locations = np.append(boundary.low, locations)
                falling = np.append(True, falling)
            if math.isfinite(boundary.high) and is_positive[-1]:
                locations = np.append(locations, boundary.high)
                falling = np.append(falling, True)
        return SignChanges(locations, falling)

    def squared_integrals(self, wanted: list[Partial]) -> Array:
        """By the trapezoidal rule on the encoded scale, where the kernels are even."""
        column = self.columns[0]
        x = self.resolving_points(16, 6)
        values = self.partials_at(x[:, None], wanted).values(-self.log_kernel_peak / 2)
        return np.trapezoid(
            values**2 / column.slope(x)[:, None], column.encode(x), axis=0
        )

    def _mixture_cdf(self, y: Array) -> Array:
        by_part = np.array([part.cdf(y) for part in self.parts])
        # The shares sum to 1 only up to rounding.
        is_complete = by_part.min(axis=0) == 1
        return np.where(is_complete, 1.0, np.minimum(self.shares @ by_part, 1))

    def _mixture_at(
        self,
        Y: Array,
        wanted: Sequence[Partial],
        relative: bool = False,
        direct: bool = False,
    ) -> ScaledSums:
        """Most parts have no kernel near a query, and are asked only in a far tail."""
        if direct:
            return super()._mixture_at(Y, wanted, relative, direct)
        rows_by_part = [
            np.flatnonzero(part.has_kernels_near(Y[:, 0], _REACH))
            for part in self.parts
        ]
        result = self._sum_of_parts(Y, rows_by_part, wanted)
        if relative and (far := result.log() < math.log(_NOISE)).any():
            result.put(far, super()._mixture_at(Y[far], wanted, relative, direct))
        return result
