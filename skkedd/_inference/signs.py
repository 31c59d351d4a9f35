"""Where a derivative of one feature is significantly positive or negative.

This is one row of a SiZer map (Chaudhuri and Marron 1999). The map, the tests of slope
and curvature, and the tests of modes, valleys and inflection points all use it.
Gaussian smoothing makes no new sign changes (Silverman 1981), so each that shows at any
bandwidth is one of the true curve.
"""

import math
from collections.abc import Callable, Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.sparse import csr_array
from scipy.special import ndtr

from .._core.arrays import batches, concatenated_ranges, mean_and_variance
from .._core.typing import Array
from .._data.binning import Cells
from .._data.boundary import Boundary
from .._data.points import SortedPoints
from .._data.sample import Sample
from .._data.ties import VISIBLE_RIPPLE, floor_in_steps
from .._density.mixture.univariate import points_around
from ..kernels import GAUSSIAN
from .observations import observations

# The observations that a kernel must cover for a normal approximation. As in SiZer, a
# row at its centre counts as one.
FEWEST_UNDER_KERNEL = 5
_CELLS_PER_BANDWIDTH = 8  # at least, for standard errors to 1%
_REACH = 6.0  # in bandwidths; a term from further away is under 1e-6 of the largest
# Mirror images leave a kink at a bound, which bends the curve within this many
# bandwidths. They change no sign of the slope, but make it 0 on the bound itself.
_KINK = 3.0
_BANDWIDTH_RATIO = 2**0.5  # between the rows of a scan
# A wider kernel moves a sign change by up to this many times the difference in width.
_DRIFT = 2.5
# A false turn takes a false sign beside a true one of the other kind, or two false
# ones. So a row of a scan may err more often than a test: by this factor over its
# length in bandwidths, up to the laxest. Then even uniform samples keep the level
# (benchmarks/peaks.py).
_ROW_SHARE = 60.0
_LAXEST = 5.0


class Signs(NamedTuple):
    """Each has a value for each query."""

    signs: Array  # 1 or -1 where the derivative is significant, and else 0
    is_sparse: Array
    values: Array  # of the derivative
    errors: Array


class SignTest:
    def __init__(self, sample: Sample, order: int) -> None:
        self._observations = observations(sample)
        self._order = order
        self._origin = sample.rows.extent[0, 0]
        ends = sample.boundary
        self._boundary = ends if ends.is_periodic else Boundary(ends.low, ends.high)

    def at(self, x: Array, h: float, level: float) -> Signs:
        """The level holds for all these places together, which are sorted."""
        return self._test(self._grouped(h), x, h, lambda places: 1 - level)

    def changes(
        self, narrowest: float, widest: float, level: float, falls: bool
    ) -> Array:
        """Shape (n, 2): intervals in which the derivative falls, or rises, through 0.

        The two signs that show it may come from different bandwidths.
        """
        count = math.log(max(widest / narrowest, 1)) / math.log(_BANDWIDTH_RATIO)
        bandwidths = np.geomspace(
            widest, min(narrowest, widest), min(math.ceil(count), 60) + 1
        )
        rows = [self._row(h, level) for h in bandwidths]
        first_sign = 1 if falls else -1
        found = [np.empty((0, 2))]
        for (h, x, signs), (g, y, later) in product(rows, repeat=2):
            starts = x[signs == first_sign]
            stops = y[later == -first_sign]
            if len(starts) and len(stops):
                # For each stop the last start before it, and for that the first stop.
                last = np.searchsorted(starts, stops - _DRIFT * abs(h - g)) - 1
                last, first = np.unique(last, return_index=True)
                ends = np.c_[starts[last] - h / 2, stops[first] + g / 2]
                found.append(ends[last >= 0])
        return np.concatenate(found)

    def _row(self, h: float, level: float) -> tuple[float, Array, Array]:
        """h, and the places where the sign is significant, with those signs."""

        def chance(places: Array) -> float:
            n_bandwidths = np.minimum(np.diff(places), 1).sum()
            return min(
                (1 - level) * min(_LAXEST, _ROW_SHARE / max(n_bandwidths, 1)), 0.9
            )

        boundary = self._boundary
        points = self._grouped(h)
        x = points_around(points.x, h, per_bandwidth=2, reach=1.5)
        x = np.unique(
            x[boundary.contains(x)] if boundary.is_periodic else boundary.clip(x)
        )
        signs = self._test(points, x, h, chance).signs
        if boundary.is_periodic:  # a second turn shows the changes across the seam
            x = np.append(x, x + boundary.high - boundary.low)
            signs = np.tile(signs, 2)
        return h, x[signs != 0], signs[signs != 0]

    def _test(
        self, points: SortedPoints, x: Array, h: float, chance: Callable[[Array], float]
    ) -> Signs:
        """`chance` gives that of any false sign, from the tested places over h."""
        order = self._order
        n = max(points.effective_size, 2)
        squares = points.weights * points.own
        found = []
        for kernels, derivatives in self._terms(points, x, h):
            # As in Kish's formula, the count is the squared sum over the sum of
            # squares.
            counts = (kernels @ points.weights) ** 2 / (kernels @ squares + 1e-300)
            found.append(
                [counts, *mean_and_variance(derivatives, points.weights, squares, n)]
            )
        counts, means, variances = np.concatenate(found, axis=1)
        errors = np.sqrt(variances)

        is_sparse = (
            counts < FEWEST_UNDER_KERNEL * GAUSSIAN.derivative_profile(0).at_zero
        )
        least = VISIBLE_RIPPLE * floor_in_steps(order) * self._observations.steps_at(x)
        is_tested = ~is_sparse & (h >= least / (2 if order == 1 else 1))
        if not self._boundary.is_periodic:
            depths = np.minimum(x - self._boundary.low, self._boundary.high - x)
            is_tested &= depths >= h * (_KINK if order > 1 else 0.1)
        places = x[is_tested] / h
        z = _threshold(places, order, 1 - chance(places))
        signs = np.sign(means) * (is_tested & (np.abs(means) > z * errors))
        return Signs(
            signs, is_sparse, means / h ** (order + 1), errors / h ** (order + 1)
        )

    def _grouped(self, h: float) -> SortedPoints:
        """The centroids of cells that are narrow beside the bandwidth."""
        width = h / _CELLS_PER_BANDWIDTH
        cells = Cells.of(self._observations.summary(width), self._origin, width, 3)
        x = np.sort(
            self._origin + (cells.position + cells.mean_and_variance()[0]) * width
        )
        weights = cells.moments[0]
        return SortedPoints(x[:, None], weights, cells.squares / weights)

    def _terms(
        self, points: SortedPoints, x: Array, h: float
    ) -> Iterator[list[csr_array]]:
        """In blocks of queries, each point's kernel and the derivative of that."""
        radius = (_REACH + math.sqrt(self._order)) * h
        sources = self._boundary.mirror(points, radius)
        starts, stops = sources.points.within(x, radius)
        for part in batches(stops - starts + 1, 2**18):
            counts = stops[part] - starts[part]
            index = concatenated_ranges(starts[part], stops[part])
            u = (np.repeat(x[part], counts) - sources.points.x[index]) / h
            blocks = []
            for order in 0, self._order:
                values = GAUSSIAN.derivative_profile(order)(u)
                layout = sources.source[index], np.append(0, np.cumsum(counts))
                blocks.append(csr_array((values, *layout), (len(counts), len(points))))
                blocks[
                    -1
                ].sum_duplicates()  # a point and its images are one random term
            yield blocks


def _threshold(places: Array, order: int, level: float) -> float:
    """The z that noise exceeds at any of these sorted places with chance 1 - level.

    The places are in bandwidths. From each to the next, Rice's formula for the expected
    crossings bounds the chance of a new excess, and so does Bonferroni's.
    """
    crossings = np.diff(places) * math.sqrt(order + 0.5) / math.pi

    def chance(z: float) -> float:
        tails = 2 * ndtr(-z)
        return tails + np.minimum(crossings * math.exp(-z * z / 2), tails).sum()

    return brentq(lambda z: chance(z) - (1 - level), 0, 40, xtol=1e-4)
