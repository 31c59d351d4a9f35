"""Sums on a line from weights on a grid, in close to linear time."""

import math
from collections.abc import Sequence

import numpy as np

from .._data.cells import Cells
from .._data.points import Points
from .._data.sample import Sample
from .._data.scale import SEARCH_RESOLUTION
from .._typing import Array
from ..kernels._profiles import GaussianProfile, Profile
from .convolution import convolve_at
from .filters import full_filter
from .interface import Product, ScaledSums, image_margin
from .lags import LagTable
from .nodes import N_NODES, Nodes

# The fewest cells per bandwidth that keep the tolerances in doc/algorithms.rst. Breaks
# need the most, though fewer in a large sample, where their noise averages out.
_PAIR_RESOLUTION = {"smooth": SEARCH_RESOLUTION, "large": 96, "rough": 384}
_QUERY_RESOLUTION = {"density": 16, "derivative": 32, "rough": 48}
# One table of this many lags serves the Gaussian's convolutions up to order 10.
_N_LAGS = 640
# A query with no more points in reach is cheaper to sum directly.
_FEW_POINTS = 48
# Grid positions beyond this have no digits left for a fraction.
_MAX_POSITION = 2.0**50


class BinnedSums:
    """On grids through `origin` whose widths are `unit` times a power of two."""

    def __init__(self, sample: Sample, origin: float, unit: float) -> None:
        self._rows, self._boundary = sample.rows, sample.boundary
        self._origin, self._unit = origin, unit
        self._nodes: dict[tuple[float, float], Nodes] = {}
        self._lags: dict[tuple[float, int], LagTable] = {}

    def points(self, profile: Profile, h: float) -> Points:
        """What the sums at queries are taken over."""
        return self._rows.summary(self._query_width(profile, h))

    def condensed(self, h: float) -> Points:
        """Two stand-ins for each cell of the grid that serves a density."""
        return self._cells(self._width(h / _QUERY_RESOLUTION["density"])).stand_ins()

    def at(self, X: Array, h: Array, products: Sequence[Product]) -> ScaledSums:
        x, last = X[:, 0], products[-1][0]
        width = self._query_width(last, h[0])
        starts, stops = self._rows.summary(width).within(x, last.reach * h[0])
        is_dense = stops - starts > _FEW_POINTS
        is_dense &= np.abs(x - self._origin) < _MAX_POSITION * width
        sums = np.full((len(x), len(products)), np.nan)
        if is_dense.any():
            key = width, image_margin(last, h[0]) if self._boundary else 0.0
            if key not in self._nodes:
                self._nodes[key] = self._with_images(*key)[0]
            positions = (x[is_dense] - self._origin) * (1 / width)
            for column, (profile,) in zip(sums.T, products, strict=True):
                weights = full_filter(profile, width / h[0])
                column[is_dense] = convolve_at(self._nodes[key], weights, positions)
        return ScaledSums(sums, np.zeros(len(x)))

    def over_pairs(self, profile: Profile, h: float) -> float:
        kind, span = "smooth", h * min(profile.reach, 1.0)
        if profile.breaks:
            kind, span = ("large", h) if self._rows.is_large else ("rough", span)
        resolution = _PAIR_RESOLUTION[kind]
        if span < resolution * math.ulp(self._origin):
            return math.nan  # cells would be finer than floats
        # One table serves every h at this width, which spans a factor of 4.
        width = self._width(span / resolution, step=2)
        needed = 4 * resolution * profile.reach * h / span + 3
        key = width, _N_LAGS * math.ceil(needed / _N_LAGS)
        if key not in self._lags:
            self._lags[key] = self._lag_table(*key)
        return self._lags[key].sum(profile, width / h)

    def _lag_table(self, width: float, n_lags: int) -> LagTable:
        both, *parts = self._with_images(width, n_lags * width)
        # Points pair with points and images, which is the mean of these three.
        shares = (
            [(both, 0.5), (parts[0], 0.5), (parts[1], -0.5)] if parts else [(both, 1)]
        )
        return LagTable(shares, n_lags)

    def _with_images(self, width: float, margin: float) -> list[Nodes]:
        """The nodes of all sources; with a boundary, then of the points and images."""
        cells = self._cells(width)
        if not self._boundary:
            return [Nodes.of(cells)]
        images = self._boundary.mirror(cells.stand_ins(), margin).images
        mirrored = Cells.of(images, self._origin, width, N_NODES)
        return [Nodes.of(c) for c in (Cells.joined([cells, mirrored]), cells, mirrored)]

    def _cells(self, width: float) -> Cells:
        return Cells.of(self._rows.summary(width), self._origin, width, N_NODES)

    def _query_width(self, profile: Profile, h: float) -> float:
        kind = "rough" if profile.breaks else "density"
        if isinstance(profile, GaussianProfile) and profile.order:
            kind = "derivative"
        return self._width(h / _QUERY_RESOLUTION[kind])

    def _width(self, widest: float, step: int = 1) -> float:
        level = step * math.floor(math.log2(widest / self._unit) / step)
        return math.ldexp(self._unit, level)
