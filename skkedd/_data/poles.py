"""A density that is infinite at one end, such as that of a chi-square of one degree.

Its squared error is infinite too, so a criterion would shrink the bandwidth for ever.
Like a point mass, a pole is left out of what a selector sees.
"""

import math
from dataclasses import replace

import numpy as np

from .._core.typing import Array
from .rows import Rows
from .sample import Sample

# The shares of the rows whose depths are compared. Near a pole, the share within a
# depth t goes as a power of t that is below 1.
_SHARES = np.array([0.02, 0.04, 0.08, 0.16])
_HIGHEST_POWER = 0.8  # a density that merely falls from its end stays above this
_CLEAR = 2.5  # standard errors
_N_EVEN = 200  # points, which stand in for the rows of a pole


def find_poles(sample: Sample) -> dict[int, float]:
    """Of one feature: by side, 0 or 1, the power of each pole."""
    quantiles = sample.rows.quantiles(np.r_[_SHARES, 1 - _SHARES]).reshape(2, -1)
    depths = np.abs(quantiles - _ends(sample)[:, None]) + sample.ties.resolution / 2
    growth = np.diff(np.log(depths.clip(1e-300)))  # log 2 where the density is level
    error = math.sqrt((1 / _SHARES[0] - 1 / _SHARES[-1]) / sample.n)
    is_pole = growth.min(axis=1) > math.log(2) / _HIGHEST_POWER
    is_pole &= np.sum(growth - math.log(2), axis=1) > _CLEAR * error
    sides = [] if sample.boundary.is_periodic else np.flatnonzero(is_pole).tolist()
    return {side: math.log(2) / growth[side].mean() for side in sides}


def without_poles(sample: Sample, depth: float) -> Sample:
    """Within a depth of each pole, the density is made level."""
    ends = _ends(sample)
    depth = min(depth, np.ptp(ends) / 4)
    for side, power in find_poles(sample).items():
        sample = _levelled(sample, ends[side], -depth if side else depth, power)
    return sample


def _ends(sample: Sample) -> Array:
    bounds = np.array([sample.boundary.low, sample.boundary.high])
    return np.where(np.isfinite(bounds), bounds, sample.rows.extent[:, 0])


def _levelled(sample: Sample, end: float, length: float, power: float) -> Sample:
    """From the end to `end + length`, with the density that the pole has there."""
    points = sample.rows.sorted
    is_near = (points.x - end) / length < 1
    even = end + length * (np.arange(_N_EVEN) + 0.5) / _N_EVEN
    share = power * points.weights[is_near].sum() / _N_EVEN
    x = np.append(points.x[~is_near], even)
    counts = sample.n * np.append(points.weights[~is_near], np.full(_N_EVEN, share))
    rows = Rows(x[:, None], counts, counted=True)
    levelled = replace(sample, rows=rows)
    step = max(sample.ties.blur_step, abs(length) / _N_EVEN)
    levelled.ties = sample.ties._replace(untied=rows, blur_step=step)
    return levelled
