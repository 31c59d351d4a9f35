"""Components of one feature, as a marginal or a conditional of a table leaves them."""

import numpy as np

from ..._data.points import Table
from ..._typing import Array
from ...kernels._gaussian import GAUSSIAN
from ..boxes import box_masses
from ..components import Components
from ..plain.line import points_around


class ComponentLine(Components):
    """It serves as a `PlainLine` does in an estimate, but keeps each size exact."""

    @classmethod
    def of(cls, other: Components) -> "ComponentLine":
        """Centres outside the bounds are folded in, which changes no value."""
        table = other.table
        inside = Table(other.support.fold(table.X), table.weights, table.own)
        return cls(inside, other.bandwidth, other.support, other.execution, other.sizes)

    @property
    def h(self) -> float:
        """The narrowest bandwidth."""
        return self._widths.min()

    def cdf(self, x: Array) -> Array:
        high = self.support.clip(x[:, None])
        low = np.full(high.shape, self.support.of(0).low)
        is_complete = x >= self.extent(GAUSSIAN.tail_profile().reach)[1]
        return np.where(is_complete, 1.0, box_masses(self, GAUSSIAN, low, high))

    def extent(self, margin: float) -> Array:
        x = self.table.x
        ends = np.min(x - margin * self._widths), np.max(x + margin * self._widths)
        return self.support.clip(np.array(ends)[:, None])

    def resolving_points(self, per_bandwidth: int, reach: float) -> Array:
        octaves = np.floor(np.log2(self._widths))
        grids = [
            points_around(self.table.x[octaves == k], 2.0**k, per_bandwidth, 2 * reach)
            for k in np.unique(octaves)
        ]
        return np.unique(np.concatenate(grids))

    def has_kernels_near(self, x: Array, reach: float) -> Array:
        return np.ones(len(x), dtype=bool)  # its sums skip far kernels by themselves

    @property
    def _widths(self) -> Array:
        return self.bandwidth.h[0] * self.all_sizes
