"""Where a derivative of one feature is significantly positive or negative.

This is one row of a SiZer map (Chaudhuri and Marron 1999). The map, the tests of slope
and curvature, and the tests of modes, valleys and inflection points all use it.
Gaussian smoothing makes no new sign changes (Silverman 1981), so each that shows at any
bandwidth is one of the true curve.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.sparse import csr_array
from scipy.special import ndtr, ndtri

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
_BANDWIDTH_RATIO = 2**0.25  # between the rows of a scan
# A false turn takes a false sign of the right kind beside a true one, or two false
# ones. So the signs of a turn may err more often than the level: by this factor over
# the row's length in bandwidths. Even uniform samples then keep the level
# (benchmarks/peaks.py).
_TURN_SHARE = 60.0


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
        return self._test(self._grouped(h), x, h, level)

    def changes(
        self, narrowest: float, widest: float, level: float, falls: bool
    ) -> Array:
        """Where the derivative falls, or else rises, through 0 at any bandwidth.

        Shape (n_changes, 3): the last place of one sign, the first of the other, and h.
        """
        count = math.log(max(widest / narrowest, 1)) / math.log(_BANDWIDTH_RATIO)
        found = []
        for h in np.geomspace(
            widest, min(narrowest, widest), min(math.ceil(count), 120) + 1
        ):
            x, signs = self._row(h, level)
            last = np.flatnonzero(np.diff(signs) == (-2 if falls else 2))
            found.append(np.c_[x[last], x[last + 1], np.full(len(last), h)])
        return np.concatenate(found)

    def _row(self, h: float, level: float) -> tuple[Array, Array]:
        """The places where the sign is significant, with those signs."""
        boundary = self._boundary
        points = self._grouped(h)
        x = points_around(points.x, h, per_bandwidth=2, reach=1.5)
        x = np.unique(
            x[boundary.contains(x)] if boundary.is_periodic else boundary.clip(x)
        )
        signs = self._test(points, x, h, level).signs
        if boundary.is_periodic:  # a second turn shows the changes across the seam
            x = np.append(x, x + boundary.high - boundary.low)
            signs = np.tile(signs, 2)
        return x[signs != 0], signs[signs != 0]

    def _test(self, points: SortedPoints, x: Array, h: float, level: float) -> Signs:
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
        signs = np.zeros(len(x))
        signs[is_tested] = self._signs(
            x[is_tested] / h, means[is_tested], errors[is_tested], n, level
        )
        return Signs(
            signs, is_sparse, means / h ** (order + 1), errors / h ** (order + 1)
        )

    def _signs(
        self, places: Array, means: Array, errors: Array, n: float, level: float
    ) -> Array:
        """Those that are significant alone, and weaker ones that make a turn."""
        # At even orders the largest term is the central one, so a chance gap gives both
        # a large sum and a small error. Wilson's term mends that, as in the bands.
        of_one_row = GAUSSIAN.derivative_profile(self._order).at_zero / n

        def exceeds(z: float) -> Array:
            return np.abs(means) > z * np.hypot(errors, z / 2 * of_one_row)

        is_clear = exceeds(_threshold(places, self._order, level))
        n_bandwidths = max(np.minimum(np.diff(places), 1).sum(), 1)
        chance = min((1 - level) * _TURN_SHARE / n_bandwidths, 0.9)
        # A turn has two signs, so it needs at least what a test of two places does.
        z = max(_threshold(places, self._order, 1 - chance), -ndtri((1 - level) / 4))
        weak = np.flatnonzero(is_clear | exceeds(z))
        signs = np.sign(means[weak])
        runs = np.cumsum(np.diff(signs, prepend=signs[:1]) != 0)
        last = runs.max(initial=0)
        if self._order == 1 and not self._boundary.is_periodic:
            # Any density has one peak, so only a valley is a finding.
            makes_turn = np.where(signs < 0, runs < last, runs > 0)
        else:
            makes_turn = last > 0
        is_clear[weak] |= makes_turn & ~np.isin(runs, runs[is_clear[weak]])
        return np.sign(means) * is_clear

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
