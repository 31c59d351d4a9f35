"""What tilted images change in a criterion.

A sum over pairs gives the criterion of the estimate with plain mirror images. Tilted
ones change that estimate only in a layer along each bound. There the integrals are
done by quadrature, for the Gaussian.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._core.arrays import dot
from .._core.typing import Array
from .._data.binning import Cells
from .._data.boundary import Tilted
from .._data.points import SortedPoints
from .._data.sample import Sample
from .._density.tilted import layer_nodes, row_masses, tilted_for
from ..kernels import GAUSSIAN
from ..kernels._one_sided import one_sided_kernel
from ..kernels._profiles import Profile
from ..kernels._reference import normal_reference

_REACH = 7.0  # in bandwidths, how deep a tilt still changes the estimate
_HIGHEST_PILOT = 3  # higher derivatives at a bound are mere noise, and count as 0


class Layer(NamedTuple):
    """The rows near the bounds, at one bandwidth."""

    boundary: Tilted
    rows: SortedPoints
    sources: Array  # those rows and their images
    plain: Array  # the weights of the sources under plain reflection
    tilted: Array  # and under the tilt
    mass: float


class BoundaryLayers:
    def __init__(self, sample: Sample, order: int) -> None:
        self._order = order  # of the derivative that is estimated
        self._sample = sample
        self._condensed: dict[int, SortedPoints] = {}
        self._layers: dict[float, Layer] = {}

    def squared_integral(self, reflected: float, profile: Profile, h: float) -> float:
        """That of the profile's sum over x / h, from its value under reflection."""
        layer = self._layer(h)
        x, lengths = layer_nodes(layer.boundary, _REACH * h, n_parts=3)
        terms = profile((x[:, None] - layer.sources) / h)  # (n_nodes, n_sources)
        gain = lengths @ ((terms @ layer.tilted) ** 2 - (terms @ layer.plain) ** 2) / h
        return (reflected + gain) / layer.mass**2

    def roughness(self, reflected: float, m: int, g: float) -> float:
        """The size of the sum over pairs of derivative 2 m, from that under reflection.

        It is the integral of the square of an estimate's derivative m, at g / sqrt(2).
        """
        factor = 2 ** (m + 0.5)
        halved = GAUSSIAN.derivative_profile(m)
        return factor * self.squared_integral(
            reflected / factor, halved, g / math.sqrt(2)
        )

    def derivative_total(self, reflected: float, order: int, h: float) -> float:
        """The sum over pairs of an even derivative, from its value under reflection.

        It stands for the integral of the true derivative times one of the estimate. So
        it gets the terms that integration by parts leaves at a bound.
        """
        if order >= 2 * self._order + 4:  # the criteria then want only the roughness
            sign = (-1) ** (order // 2)
            return sign * self.roughness(sign * reflected, order // 2, h)
        layer = self._layer(h)
        is_tilted = layer.tilted != layer.plain
        u = (layer.rows.x[:, None] - layer.sources[is_tilted]) / h
        added = (layer.tilted - layer.plain)[is_tilted]
        total = (
            reflected
            + layer.rows.weights @ GAUSSIAN.derivative_profile(order)(u) @ added
        )
        for bound, side, truth in self._at_bounds:
            u = side * (bound - layer.sources) / h
            for j, true_derivative in enumerate(truth[: order // 2]):
                estimated = GAUSSIAN.derivative_profile(order - 1 - j)(u) @ layer.tilted
                total += (
                    (-1) ** j
                    * estimated
                    * true_derivative
                    * (h / self._pilot) ** (j + 1)
                )
        return total / layer.mass

    @cached_property
    def _pilot(self) -> float:
        return self._sample.scale.scale * normal_reference(self._sample.n, 1)

    @cached_property
    def _at_bounds(self) -> list[tuple[float, int, list[float]]]:
        """Each bound, its inward direction, and the derivatives there, per `_pilot`."""
        points = self._sample.rows.summary()
        boundary = self._sample.boundary
        found = []
        for bound, side in (boundary.low, 1), (boundary.high, -1):
            if math.isfinite(bound):
                depths = np.abs(points.x - bound) / self._pilot
                orders = range(_HIGHEST_PILOT + 1)
                kernels = [one_sided_kernel(depths, j, j + 2) for j in orders]
                found.append(
                    (bound, side, [dot(points.weights, each) for each in kernels])
                )
        return found

    def _layer(self, h: float) -> Layer:
        if h not in self._layers:
            points = self._points(h)
            boundary = tilted_for(self._sample.boundary, points, self._sample.n, h)
            depths = np.minimum(points.x - boundary.low, boundary.high - points.x)
            # The nearest row is kept, so that a layer is never empty.
            rows = points.take(depths <= max(2 * _REACH * h, depths.min()))
            sources, originals, _ = boundary.mirror(rows, _REACH * h)
            masses = row_masses(boundary, GAUSSIAN, h, rows.x)
            self._layers[h] = Layer(
                boundary,
                rows,
                sources.x,
                rows.weights[originals],
                sources.weights,
                1 + rows.weights @ (masses - 1),
            )
        return self._layers[h]

    def _points(self, h: float) -> SortedPoints:
        """Quadrature nodes, on a grid of three to six cells per bandwidth."""
        scale = self._sample.scale
        level = math.floor(math.log2(h / 3 / scale.scale))
        if level not in self._condensed:
            width = scale.scale * 2.0**level
            points = self._sample.rows.summary(width)
            cells = Cells.of(points, scale.centre, width)
            self._condensed[level] = cells.quadrature_nodes()
        return self._condensed[level]
