"""A bandwidth for each point of one feature, and a correction of the bias."""

import math

import numpy as np

from .._data.cells import Cells
from .._data.points import Points
from .._data.sample import Sample
from .._sums import Execution, Sums
from .._typing import Array
from ..kernels._gaussian import GAUSSIAN

# All four were tuned with benchmarks/adaptive.py. Abramson's (1982) exponent of 1/2
# is the best only asymptotically.
ADAPTIVITY = 0.15
# Sharpening removes the leading bias, so the best bandwidth is wider by this.
_WIDENING = (1.3, 0.06)
# A kernel is no narrower than this share of the span of so many neighbours a side.
_NEIGHBOURS = 4
_SPAN = 0.5
_NARROWEST = 0.25
_RESOLUTION = 8  # cells per bandwidth, whose stand-ins then sum to 1e-5


def widening(n: float, order: int) -> float:
    """It grows with the ratio of the two rates, n^(-1/(2r+9)) and n^(-1/(2r+5))."""
    return _WIDENING[0] * (n / 200) ** _WIDENING[1]


def condensed(sample: Sample, h: float) -> Points:
    width = h * _NARROWEST / 2 / _RESOLUTION * 4
    points = sample.rows.summary(width)
    if len(points) < 1000:
        return points
    return Cells.of(points, sample.scale.centre, width).stand_ins()


def relative_widths(
    points: Points, pilot: Sample, h: float, adaptivity: float, execution: Execution
) -> Array:
    """Each kernel's width over h, as a power of a pilot density."""
    if not adaptivity:
        return np.ones(len(points))
    kernel = GAUSSIAN.derivative_profile(0)
    logs = Sums(pilot, execution).at(points.X, np.array([h]), [[kernel]], True).log()
    logs = np.maximum(logs, math.log(kernel.at_zero / pilot.n))
    widths = np.exp(-adaptivity * (logs - points.weights @ logs))
    return np.maximum(widths, _NARROWEST)


def neighbour_spans(points: Points, pilot: Sample) -> Array:
    """A width that keeps a point in a sparse tail from being a spike of its own."""
    others = pilot.rows.summary()
    levels = np.cumsum(others.weights) - others.weights / 2
    own, step = np.interp(points.x, others.x, levels), _NEIGHBOURS / pilot.n
    below, above = (np.interp(own + side * step, levels, others.x) for side in (-1, 1))
    near, far = np.sort(np.abs([points.x - below, above - points.x]), axis=0)
    # At the edge of a cluster, the next cluster is no neighbour.
    is_inner = (own - step >= levels[0]) & (own + step <= levels[-1])
    return _SPAN * np.where(
        is_inner, np.minimum(near + far, 4 * near), np.maximum(2 * near, far)
    )


def sharpened(x: Array, pilot: Sums, h: float) -> Array:
    """Points moved halfway along their mean shift (Choi and Hall 1999).

    That undoes the kernel's own spread, and the estimate is still a true density.
    """
    profiles = [[GAUSSIAN.derivative_profile(k)] for k in (0, 1)]
    shifts = pilot.at(x[:, None], np.array([h]), profiles, True).ratios()[:, 0]
    return x + h / 2 * np.clip(shifts, -2, 2)
