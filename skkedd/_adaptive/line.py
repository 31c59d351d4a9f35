"""A bandwidth for each point of one feature, and a correction of the bias."""

import math

import numpy as np

from .._data.cells import Cells
from .._data.points import Points
from .._data.sample import Sample
from .._selection.pilots import plug_in
from .._selection.problem import SelectionProblem
from .._selection.reference import rate
from .._selection.squared_error import is_clear_gain
from .._sums import Execution, Sums
from .._typing import Array
from ..kernels._gaussian import GAUSSIAN

# The next three were tuned with benchmarks/adaptive.py. Abramson's (1982) power of 1/2
# is the best only asymptotically.
ADAPTIVITY = 0.15
_WIDENING = 1.25  # at n = 200: sharpening removes the leading bias, so h can be wider
_SPAN = 0.8  # no kernel is narrower than this share of n^(1/3) neighbours a side
_NARROWEST = 0.25  # of h, so that a point mass cannot shrink its own kernels
_RESOLUTION = 16  # cells per bandwidth, whose stand-ins then sum to 1e-5


def widened(h: float, problem: SelectionProblem) -> float:
    """From the default bandwidth of the plain estimate, to that of the sharpened one."""
    # The plug-in is steadier, but the default goes far below it for real, narrow peaks.
    steady = plug_in(problem)
    base = float(np.interp(h / steady, [0.5, 0.6], [h, steady]))
    # The best bandwidth falls with n as that of the plain estimate two orders up does.
    growth = rate(problem.deriv_order, 1) - rate(problem.deriv_order + 2, 1)
    return _WIDENING * (problem.untied.n / 200) ** growth * base


def flat_bandwidth(h: float, problem: SelectionProblem) -> float | None:
    """For data that a parametric start made uniform; None if h shows that it did not."""
    wide = (problem.sample.boundary.high - problem.sample.boundary.low) / 2
    density = SelectionProblem(problem.sample, GAUSSIAN, 0, problem.execution)
    return None if is_clear_gain(density, min(h, wide / 4), wide) else wide


def condensed(sample: Sample, h: float) -> Points:
    width = h / _RESOLUTION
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
    own, step = np.interp(points.x, others.x, levels), pilot.n ** (-2 / 3)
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
