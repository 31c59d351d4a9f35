"""The location and spread of one column, unmoved by outliers and far clusters.

Every estimator scales its columns with `robust_scale`.
"""

import math
import statistics
from typing import NamedTuple

import numpy as np

from .._core.arrays import dot
from .._core.typing import Array
from .points import SortedPoints

# Tukey's fences, in distances between the outer deciles: 9 sd out for normal data.
_FENCE = 3
# The median of a standard normal's density at its own draws.
_NORMAL_MEDIAN_DENSITY = 0.3178
# For the Marron-Wand mixtures and the Cauchy, the deviation is under twice that which
# the density implies. Only separate clusters come near this.
_FAR_APART = 5
_MAX_SLICES = 64  # so that up to 30 clusters leave most slices without a gap
# Relative to the spread, a difference this small is an error of rounding.
ROUNDING_NOISE = 1e-12
# The fewest cells per bandwidth at which a Gaussian criterion is good for 1e-4 in h.
SEARCH_RESOLUTION = 8


class Scale(NamedTuple):
    centre: float
    scale: float
    inner: SortedPoints  # those that are no far outliers
    is_local: bool  # whether it is that within clusters that lie far apart


def finest_width(scale: float, n: float) -> float:
    """The cell width for a default search, which starts at 0.114 scale n^-1/5."""
    return 0.1 * scale * n**-0.2 / SEARCH_RESOLUTION


def bulk(points: SortedPoints, n: float) -> SortedPoints:
    """The points that are not far outliers."""
    return _within_fences(points, *points.quantiles(np.array([0.1, 0.9]), n))


def robust_scale(points: SortedPoints, n: float) -> Scale:
    """The median, and the standard deviation without far outliers.

    For clusters that lie far apart, the deviation that their density implies instead.
    """
    n_slices = int(min(math.sqrt(n), _MAX_SLICES))
    levels = np.append([0.1, 0.5, 0.9], np.linspace(0, 1, n_slices + 1))
    quantiles = points.quantiles(levels, n)
    low, centre, high = quantiles[:3].tolist()
    inner = _within_fences(points, low, high)
    offsets = inner.x - centre
    total = inner.weights.sum()
    weighted = offsets * inner.weights
    variance = dot(weighted, offsets) / total - (weighted.sum() / total) ** 2
    spread = math.sqrt(max(variance, 0) * n / max(n - 1, 0.5))

    # The median width of slices of equal weight gives the typical density.
    cuts = quantiles[3:]
    while n_slices >= 3:
        typical = statistics.median(np.diff(cuts).tolist())
        if typical > ROUNDING_NOISE * spread:
            local = typical * n_slices * _NORMAL_MEDIAN_DENSITY
            if spread <= _FAR_APART * local:
                break
            # A slice that ends just past a run of ties only seems to be narrow.
            gaps = np.diff(inner.x)
            if typical >= gaps[gaps > 0].min() / 2:
                return Scale(centre, local, inner, is_local=True)
        n_slices //= 2  # ties fill whole slices
        cuts = points.quantiles(np.linspace(0, 1, n_slices + 1), n)
    return Scale(centre, spread, inner, is_local=False)


def column_scale(x: Array, weights: Array, n: float) -> Scale:
    """The `robust_scale` of any column, where a value counts by the root of its weight.

    That changes nothing for a continuous column. A rare 1 among zeros would otherwise
    lie sqrt(n) deviations out, and drown every other column.
    """
    values, index = np.unique(x, return_inverse=True)
    roots = np.sqrt(np.bincount(index, weights))
    shares = roots / roots.sum()
    return robust_scale(SortedPoints(values[:, None], shares, shares), n)


def _within_fences(points: SortedPoints, low: float, high: float) -> SortedPoints:
    fence = _FENCE * (high - low) * (1 + 1e-9)  # lattice data can lie right on it
    start = points.x.searchsorted(low - fence)
    stop = points.x.searchsorted(high + fence, "right")
    has_spread = points.x[start] < points.x[stop - 1]
    return points.take(slice(start, stop)) if has_spread else points
