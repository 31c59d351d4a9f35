"""The location and spread of one feature, unmoved by outliers and far clusters."""

import math
from typing import NamedTuple

import numpy as np

from .._parameters import MAX_MAGNITUDE
from .._sample import Sample
from .._sums.points import CHUNK, Points, chunks, concatenated_ranges, dot
from .._typing import Array

# In distances between the outer deciles. For normal data the fences are 9 sd out.
_FENCE = 3
# The median of a standard normal's density at its own draws.
_NORMAL_MEDIAN_DENSITY = 0.3178
_FAR_APART = 5
_MIN_OBSERVATIONS = 3
# Relative to the spread, a difference this small is an error of rounding.
ROUNDING_NOISE = 1e-12


class Scale(NamedTuple):
    centre: float
    scale: float


def check_selectable(sample: Sample) -> None:
    if sample.n < _MIN_OBSERVATIONS * (1 - 1e-9):
        effective = (
            "" if sample.counted else " (the effective size under these weights)"
        )
        raise ValueError(
            f"Too few data: choosing a bandwidth needs at least {_MIN_OBSERVATIONS} "
            f"samples; got n_samples={sample.n:.3g}{effective}. Pass more data, or a "
            "number as the bandwidth."
        )
    X = sample.points.X
    spans = X[-1] - X[0] if sample.n_features == 1 else np.ptp(X, axis=0)
    for span, label in zip(spans, sample.labels, strict=True):
        if span == 0:
            raise ValueError(
                f"No bandwidth can be chosen, as {label} is constant. Drop the column, "
                "or pass a number as the bandwidth."
            )


def quantiles(points: Points, n: float, levels: Array) -> Array:
    """numpy's default quantiles, extended to weights.

    Each is the mean of the inverse distribution function over one observation's share.
    """
    starts = levels * (n - 1) / n
    stops = starts + 1 / n
    firsts, lasts = points.index_at(starts), points.index_at(stops)
    # The inverse is a staircase, and each step counts for the share that lies above it.
    later = concatenated_ranges(firsts + 1, lasts + 1)
    level = np.repeat(np.arange(len(levels)), lasts - firsts)
    shares = (stops[level] - points.weight_before(later)) * n
    shares[shares < 1e-6] = (
        0  # a share that is only rounding must not let in an outlier
    )
    steps = shares * (points.x[later] - points.x[later - 1])
    return points.x[firsts] + np.bincount(level, steps, len(levels))


def bulk(sample: Sample) -> slice:
    """The rows that are not far outliers."""
    x = sample.points.x
    low, high = quantiles(sample.points, sample.n, np.array([0.1, 0.9]))
    fence = _FENCE * (high - low) * (1 + 1e-9)  # lattice data can lie right on it
    rows = slice(x.searchsorted(low - fence), x.searchsorted(high + fence, "right"))
    return rows if x[rows.start] < x[rows.stop - 1] else slice(0, len(x))


def robust_scale(sample: Sample) -> Scale:
    """The median, and the standard deviation without far outliers.

    For clusters that lie far apart, the deviation that their density implies instead.
    """
    points, rows = sample.points, bulk(sample)
    centre = float(quantiles(points, sample.n, np.array([0.5]))[0])
    spread = _deviation(points, rows, centre)
    spread *= math.sqrt(sample.n / max(sample.n - 1, 0.5))
    if spread < 1 / MAX_MAGNITUDE:
        raise ValueError(
            f"The spread of {sample.labels[0]} is below {1 / MAX_MAGNITUDE}. Rescale "
            "it."
        )
    n_slices = int(min(math.sqrt(sample.n), 64))
    while n_slices >= 3:
        cuts = quantiles(points, sample.n, np.linspace(0, 1, n_slices + 1))
        typical = float(np.median(np.diff(cuts)))
        if typical > ROUNDING_NOISE * spread:
            local = typical * n_slices * _NORMAL_MEDIAN_DENSITY
            return Scale(centre, local if spread > _FAR_APART * local else spread)
        n_slices //= 2  # ties fill whole slices
    return Scale(centre, spread)


def _deviation(points: Points, rows: slice, centre: float) -> float:
    totals, x, ones = np.zeros(3), points.x[rows], np.ones(CHUNK)
    for part in chunks(len(x)):
        offsets = weighted = x[part] - centre
        total = float(len(offsets))
        if not points.equal_weights:
            weights = points.weights[rows][part]
            total, weighted = weights.sum(), offsets * weights
        totals += total, dot(weighted, ones[: len(offsets)]), dot(weighted, offsets)
    return math.sqrt(max(totals[2] / totals[0] - (totals[1] / totals[0]) ** 2, 0))
