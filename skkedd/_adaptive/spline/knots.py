"""Knots that are close where the rows are, and ever further apart away from them."""

import math
from itertools import pairwise

import numpy as np

from ..._core.typing import Array
from ..._data.points import SortedPoints
from ..._data.rows import Rows

# Knots part 1,000 rows into this many slices. The penalty does the smoothing, so more
# knots gain little and take longer (benchmarks/slopes.py).
_SLICES_OF_1000 = 35
_MOST_SLICES = 55
_FEWEST_IN_A_SLICE = 3  # observations
# Across a tail or a gap, an interval is at most this much longer than the one before.
_GROWTH = 0.2
_MOST_KNOTS = 150  # outliers that would need more make the intervals grow faster


def slices(points: SortedPoints, n: float) -> tuple[Array, Array]:
    """The quantiles that part the slices, and the width of a slice around each."""
    count = min(round(_SLICES_OF_1000 * (n / 1000) ** 0.2), _MOST_SLICES)
    # Rows can pile up at an end, so the outer slices are halved a few times.
    outer = 0.5 ** np.arange(1, 4) / count
    outer = outer[outer * n >= _FEWEST_IN_A_SLICE]
    wanted = np.sort(np.r_[np.linspace(0, 1, count + 1), outer, 1 - outer])
    levels = np.cumsum(points.weights) - points.weights / 2
    quantiles = np.interp(wanted, levels, points.x)
    return quantiles[1:-1], (quantiles[2:] - quantiles[:-2]) / 2


def finely_summarised(rows: Rows) -> SortedPoints:
    """The rows, or a summary of them that resolves even the narrowest slice."""
    narrowest = slices(rows.summary(), rows.n)[1].min()
    return rows.summary(narrowest / 4)


def graded_knots(places: Array, widths: Array, breaks: Array) -> Array:
    """From the first of the sorted `breaks` to the last, with a knot on each.

    Around each of the `places`, intervals have about its width.
    """
    widths = np.maximum(widths, 1e-9 * (1 + np.abs(places)))  # which floats resolve
    growth = _GROWTH
    while True:
        grid, numbers = _running_count(places, widths, breaks, growth)
        if numbers[-1] < _MOST_KNOTS:
            break
        growth *= 1.5
    marks = pairwise(np.interp(np.unique(breaks), grid, numbers))
    parts = [np.linspace(a, b, max(round(b - a), 1) + 1) for a, b in marks]
    return np.interp(np.unique(np.concatenate(parts)), numbers, grid)


def _running_count(
    places: Array, widths: Array, breaks: Array, growth: float
) -> tuple[Array, Array]:
    """A fine grid, and the number of intervals that are wanted up to each point."""
    n_steps = math.log1p(np.ptp(breaks) / widths.min()) / math.log1p(growth)
    reach = np.outer(widths, (1 + growth) ** np.arange(n_steps) - 1)
    # The points around each place go only as far as its neighbours.
    limits = np.r_[breaks[0], places, breaks[-1]][:, None]
    below = np.maximum(places[:, None] - reach, limits[:-2])
    above = np.minimum(places[:, None] + reach, limits[2:])
    grid = np.unique(np.r_[below.ravel(), above.ravel(), breaks])
    wanted = np.min(widths + growth * np.abs(grid[:, None] - places), axis=1)
    counts = 2 * np.diff(grid) / (wanted[1:] + wanted[:-1])
    return grid, np.cumsum(np.append(0, counts))
