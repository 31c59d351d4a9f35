"""Components of one feature, as a marginal or a conditional of a table leaves them."""

import math

import numpy as np

from ..._core.typing import Array, Plain
from ..._data.points import Points
from ..._storage import stored_as
from ...kernels import GAUSSIAN
from .boxes import box_masses
from .components import Components


@stored_as("univariate components")
class UnivariateComponents(Components):
    """It serves as a plain estimate of one feature does, but has many sizes."""

    @classmethod
    def of(cls, other: Components) -> "UnivariateComponents":
        """Centres outside the bounds are folded in, which changes no value."""
        points = other.points
        inside = Points(other.support.fold(points.X), points.weights, points.own)
        return cls(inside, other.bandwidth, other.support, other.execution, other.sizes)

    @classmethod
    def from_plain(cls, plain: Plain) -> "UnivariateComponents":
        return cls.of(Components.from_plain(plain))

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
        x = self.points.x
        ends = np.min(x - margin * self._widths), np.max(x + margin * self._widths)
        return self.support.clip(np.array(ends)[:, None])

    def resolving_points(self, per_bandwidth: int, reach: float) -> Array:
        octaves = np.floor(np.log2(self._widths))
        grids = [
            points_around(self.points.x[octaves == k], 2.0**k, per_bandwidth, 2 * reach)
            for k in np.unique(octaves)
        ]
        return np.unique(np.concatenate(grids))

    def has_kernels_near(self, x: Array, reach: float) -> Array:
        return np.ones(len(x), dtype=bool)  # its sums skip far kernels by themselves

    @property
    def _widths(self) -> Array:
        return self.bandwidth.h[0] * self.all_sizes


def points_around(x: Array, h: float, per_bandwidth: int, reach: float) -> Array:
    """An even grid wherever some x is within `reach` bandwidths."""
    # Steps that are powers of two let several estimates share their points.
    step = 2.0 ** math.floor(math.log2(h / per_bandwidth))
    count = math.ceil(reach * h / step)
    cells = np.unique(np.round(x / step / count))
    offsets = np.arange(-2 * count, 2 * count)
    return step * np.unique(np.add.outer(cells * count, offsets))
