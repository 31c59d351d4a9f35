"""A bandwidth for each point of one feature, and a correction of the bias."""

import math
from dataclasses import replace

import numpy as np

from ..._data.cells import Cells
from ..._data.points import Points
from ..._data.sample import Sample
from ..._model.orders import total_order
from ..._model.plain import Estimate
from ..._sums import Sums
from ..._typing import Array
from ...kernels._gaussian import GAUSSIAN
from ..line.pilots import plug_in
from ..line.problem import SelectionProblem
from ..line.squared_error import is_clear_gain
from ..reference import rate
from .transformed import Mixture, Settings, Transformed, ladder

# The next three were tuned with benchmarks/adaptive.py. Abramson's (1982) power of 1/2
# is the best only asymptotically.
_ADAPTIVITY = 0.1
_WIDENING = 1.4  # at n = 200: sharpening removes the leading bias, so h can be wider
_SPAN = 0.8  # no kernel is narrower than this share of n^(1/3) neighbours a side
_NARROWEST = 0.25  # of h, so that a point mass cannot shrink its own kernels
_FEW_ROWS = 1000  # as for a plain estimate
_RESOLUTION = 16  # cells per bandwidth, whose stand-ins then sum to 1e-5


def line_mixture(data: Transformed, settings: Settings) -> Mixture:
    sample = data.sample
    execution = data.task.execution
    matrix, selector = data.resolve(settings, False)
    h = math.sqrt(matrix.item())
    adaptivity = settings.adaptivity
    adaptivity = _ADAPTIVITY if adaptivity is None else adaptivity
    # The parts are small, but queries are many if the rows are.
    is_fast = execution.bins(sample.rows.size, _FEW_ROWS)
    if settings.corrects_bias:
        problem = SelectionProblem(
            sample, GAUSSIAN, total_order(data.task.order), execution
        )
        if data.names == ["parametric"] and (wide := _flat_bandwidth(h, problem)):
            h = wide
            adaptivity = 0.0
            is_fast = not execution.is_exact
        else:
            h = _widened(h, problem)
    summing = replace(execution, algorithm="binned") if is_fast else execution
    typical = Estimate(sample, GAUSSIAN, 0, np.array([h]), summing)
    if not adaptivity:
        return Mixture(data, [(typical, 1.0)], 0.0, False, selector)

    pilot = replace(sample, rows=sample.ties.untied)
    sums = Sums(pilot, execution)
    points = _condensed(sample, h) if is_fast else sample.rows.sorted
    widths = h * _relative_widths(points, sums, pilot.n, h, adaptivity)
    widths = np.maximum(widths, data.floors(points.X)[:, 0])
    # The pilot lacks the point masses, and would take one for a stray in a far tail.
    # So neither the span nor the move may exceed what all the rows give.
    views = [(pilot, sums)]
    if sample.ties.excess > sample.ties.dispersion - 1 + 1e-9:
        views.append((sample, Sums(sample, execution)))
    if settings.adaptivity is None:
        spans = [_neighbour_spans(points, view) for view, _ in views]
        widths = np.maximum(widths, np.min(spans, axis=0))

    def moved(X: Array, size: float) -> Array:
        if not settings.corrects_bias:
            return X
        moves = np.hstack([_sharpening(X, view, h * size) for _, view in views])
        return X + np.take_along_axis(moves, np.abs(moves).argmin(1)[:, None], 1)

    parts = ladder(typical, points, widths / h, moved, is_shared=True)
    return Mixture(data, parts, adaptivity, False, selector)


def _widened(h: float, problem: SelectionProblem) -> float:
    """From the plain estimate's default bandwidth, to that of the sharpened one."""
    # The plug-in is steadier, but the default goes far below it for real, narrow peaks.
    steady = plug_in(problem)
    base = float(np.interp(h / steady, [0.5, 0.6], [h, steady]))
    # In the limit, the best bandwidth falls with n as that of the plain estimate two
    # orders up does. At the sizes of the benchmark, it is halfway to that rate.
    growth = (rate(problem.deriv_order, 1) - rate(problem.deriv_order + 2, 1)) / 2
    return _WIDENING * (problem.untied.n / 200) ** growth * base


def _flat_bandwidth(h: float, problem: SelectionProblem) -> float | None:
    """For data that a parametric start made uniform; None if h shows otherwise."""
    wide = (problem.sample.boundary.high - problem.sample.boundary.low) / 2
    density = SelectionProblem(problem.sample, GAUSSIAN, 0, problem.execution)
    return None if is_clear_gain(density, min(h, wide / 4), wide) else wide


def _condensed(sample: Sample, h: float) -> Points:
    width = h / _RESOLUTION
    points = sample.rows.summary(width)
    if len(points) < _FEW_ROWS:
        return points
    return Cells.of(points, sample.scale.centre, width).stand_ins()


def _relative_widths(
    points: Points, pilot: Sums, n: float, h: float, adaptivity: float
) -> Array:
    """Each kernel's width over h, as a power of a pilot density (Silverman 1986)."""
    kernel = GAUSSIAN.derivative_profile(0)
    logs = pilot.at(points.X, np.array([h]), [[kernel]], True).log()
    logs = np.maximum(logs, math.log(kernel.at_zero / n))
    widths = np.exp(-adaptivity * (logs - points.weights @ logs))
    return np.maximum(widths, _NARROWEST)


def _neighbour_spans(points: Points, pilot: Sample) -> Array:
    """A width that keeps a point in a sparse tail from being a spike of its own."""
    others = pilot.rows.summary()
    levels = np.cumsum(others.weights) - others.weights / 2
    own = np.interp(points.x, others.x, levels)
    step = pilot.n ** (-2 / 3)
    below, above = (np.interp(own + side * step, levels, others.x) for side in (-1, 1))
    near, far = np.sort(np.abs([points.x - below, above - points.x]), axis=0)
    # At the edge of a cluster, the next cluster is no neighbour.
    is_inner = (own - step >= levels[0]) & (own + step <= levels[-1])
    return _SPAN * np.where(
        is_inner, np.minimum(near + far, 4 * near), np.maximum(2 * near, far)
    )


def _sharpening(X: Array, pilot: Sums, h: float) -> Array:
    """Moves of half the mean shift (Choi and Hall 1999).

    That undoes the kernel's own spread, and the estimate is still a true density.
    """
    profiles = [[GAUSSIAN.derivative_profile(k)] for k in (0, 1)]
    shifts = pilot.at(X, np.array([h]), profiles, True).ratios()
    return h / 2 * np.clip(shifts, -2, 2)  # only a point mass is ever further off
