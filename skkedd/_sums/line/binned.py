"""Sums on a line from weights on a grid, in close to linear time."""

import math
from collections.abc import Sequence

import numpy as np

from ..._arrays import dot
from ..._data.cells import Cells
from ..._data.points import Points
from ..._data.sample import Sample
from ..._data.scale import SEARCH_RESOLUTION, finest_width
from ..._typing import Array
from ...kernels._profiles import GaussianProfile, Profile
from ..filters import full_filter, half_filter
from ..nodes import N_NODES, Nodes
from ..scaled import ScaledSums
from .convolution import convolve_at
from .interface import image_margin
from .lags import lag_weights

# The fewest cells per bandwidth that keep the tolerances in doc/algorithms.rst. Breaks
# need the most, though fewer in a large sample, where their noise averages out.
_PAIR_RESOLUTION = {"smooth": SEARCH_RESOLUTION, "large": 96, "rough": 384}
_QUERY_RESOLUTION = {"density": 16, "derivative": 32, "rough": 48}
# One table of this many lags serves the Gaussian's convolutions up to order 10.
_N_LAGS = 640
# A query with about this many points in reach is as cheap to sum directly.
_FEW_POINTS = 32
# Grid positions beyond this have no digits left for a fraction.
_MAX_POSITION = 2.0**50


class BinnedSums:
    """On grids whose widths differ by powers of two."""

    def __init__(self, sample: Sample, for_search: bool) -> None:
        self._rows = sample.rows
        self._boundary = sample.boundary
        self._origin = 0.0  # positions on these grids are exact
        self._base_width = 1.0
        if for_search and sample.rows.bins:
            self._base_width = sample.rows.bins.cells.width
        elif for_search:
            # This grid moves and stretches with the data, so units change no choice.
            self._origin = sample.scale.centre
            self._base_width = finest_width(sample.scale.scale, sample.n)
        self._nodes: dict[tuple[float, float], Nodes] = {}
        self._lags: dict[tuple[float, int], Array] = {}

    def points(self, profile: Profile, h: float) -> Points:
        """What the sums at queries are taken over."""
        return self._rows.summary(self._query_width(profile, h))

    def condensed(self, h: float) -> Points:
        """Two stand-ins for each cell of the grid that serves a density."""
        return self._cells(self._width(h / _QUERY_RESOLUTION["density"])).stand_ins()

    def at(self, x: Array, h: float, profiles: Sequence[Profile]) -> ScaledSums:
        last = profiles[-1]
        width = self._query_width(last, h)
        # Every 32nd point is enough to tell whether many are in a query's reach.
        marks = self._rows.summary(width).take(slice(None, None, _FEW_POINTS))
        starts, stops = marks.within(x, last.reach * h)
        is_on_grid = np.abs(x - self._origin) < _MAX_POSITION * width
        is_dense = (stops - starts > 1) & is_on_grid
        sums = np.full((len(x), len(profiles)), np.nan)
        if is_dense.any():
            key = width, image_margin(last, h) if self._boundary else 0.0
            if key not in self._nodes:
                self._nodes[key] = self._with_images(*key)[0]
            positions = (x[is_dense] - self._origin) * (1 / width)
            for column, profile in zip(sums.T, profiles, strict=True):
                weights = full_filter(profile, width / h)
                column[is_dense] = convolve_at(self._nodes[key], weights, positions)
        return ScaledSums(sums, np.zeros(len(x)))

    def over_pairs(self, profile: Profile, h: float) -> float:
        kind = "smooth"
        span = h * min(profile.reach, 1.0)
        if profile.breaks:
            kind = "large" if self._rows.is_large else "rough"
            span = h if self._rows.is_large else span
        resolution = _PAIR_RESOLUTION[kind]
        if span < resolution * math.ulp(self._origin):
            return math.nan  # cells would be finer than floats
        # One table serves every h at this width, which spans a factor of 4.
        width = self._width(span / resolution, step=2)
        needed = 4 * resolution * profile.reach * h / span + 3
        n_lags = _N_LAGS * math.ceil(needed / _N_LAGS)
        if (key := (width, n_lags)) not in self._lags:
            sets = self._with_images(width, width * n_lags)
            both, *parts = (lag_weights(nodes, n_lags) for nodes in sets)
            # Points pair with points and with images, but images not with each other.
            self._lags[key] = (both + parts[0] - parts[1]) / 2 if parts else both
        weights = half_filter(profile, width / h)
        return dot(weights, self._lags[key][: len(weights)])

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
        level = step * math.floor(math.log2(widest / self._base_width) / step)
        return math.ldexp(self._base_width, level)
