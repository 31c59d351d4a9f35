"""A bandwidth for each point of one feature, and a correction of the bias."""

import math
from dataclasses import replace

import numpy as np

from ..._data.cells import Cells
from ..._data.points import Points
from ..._data.rows import Rows
from ..._data.sample import Sample
from ..._model.adaptive import AdaptiveLine
from ..._model.bandwidth import Bandwidth
from ..._model.orders import total_order
from ..._model.plain import PlainLine
from ..._sums.line.choice import MOST_DIRECT_ROWS, LineSums
from ..._typing import Array
from ...kernels._gaussian import GAUSSIAN
from ..line.pilots import plug_in
from ..line.problem import SelectionProblem
from ..line.squared_error import is_clear_gain
from ..reference import rate
from ..task import Task
from .column import StandardColumn
from .encoded import EncodedSample
from .rungs import rungs
from .settings import AdaptiveFit, Settings

# The next three were tuned with benchmarks/adaptive.py. Abramson's (1982) power of 1/2
# is the best only asymptotically.
_ADAPTIVITY = 0.1
_WIDENING = 1.4  # at n = 200: sharpening removes the leading bias, so h can be wider
_SPAN = 0.8  # no kernel is narrower than this share of n^(1/3) neighbours a side
_NARROWEST = 0.25  # of h, so that a point mass cannot shrink its own kernels
_RESOLUTION = 16  # cells per bandwidth, whose stand-ins then sum to 1e-5


def fit_line(
    task: Task, standard: list[StandardColumn], settings: Settings
) -> AdaptiveFit:
    encoded = EncodedSample(task, standard, settings.transformations)
    sample = encoded.sample
    execution = task.execution
    bandwidth, selector = encoded.resolve(settings, False)
    h = bandwidth.h.item()
    adaptivity = _ADAPTIVITY if settings.adaptivity is None else settings.adaptivity
    # The parts are small, but queries are many if the rows are.
    bins = execution.bins(sample.rows.size, MOST_DIRECT_ROWS)
    if settings.corrects_bias:
        problem = SelectionProblem(sample, GAUSSIAN, total_order(task.order), execution)
        if encoded.names == ["parametric"] and (wide := _flat_bandwidth(h, problem)):
            h = wide
            adaptivity = 0.0
            bins = not execution.is_exact
        else:
            h = _widened(h, problem)
    summing = replace(execution, algorithm="binned") if bins else execution
    typical = PlainLine(sample, GAUSSIAN, 0, summing, Bandwidth(np.array([h])))
    parts = [typical]
    shares = np.ones(1)
    if adaptivity:
        points = _condensed(sample, h) if bins else sample.rows.sorted
        parts, shares = _varied(typical, points, encoded, adaptivity, settings)
    estimate = AdaptiveLine(
        task.sample,
        task.kernel,
        task.order,
        execution,
        tuple(encoded.columns),
        tuple(parts),
        shares / shares.sum(),
    )
    return AdaptiveFit(estimate, encoded.names, adaptivity, False, selector)


def _varied(
    typical: PlainLine,
    points: Points,
    encoded: EncodedSample,
    adaptivity: float,
    settings: Settings,
) -> tuple[list[PlainLine], Array]:
    """The points with kernels of their own, as parts of one size each, and their shares."""
    sample = typical.sample
    h = typical.h
    execution = encoded.task.execution
    pilot = replace(sample, rows=sample.ties.untied)
    sums = LineSums(pilot, execution)
    widths = h * _relative_widths(points, sums, pilot.n, h, adaptivity)
    widths = np.maximum(widths, encoded.floors(points.X)[:, 0])
    # The pilot lacks the point masses, and would take one for a stray in a far tail.
    # So neither the span nor the move may exceed what all the rows give.
    views = [(pilot, sums)]
    if sample.ties.excess > sample.ties.dispersion - 1 + 1e-9:
        views.append((sample, LineSums(sample, execution)))
    if settings.adaptivity is None:
        spans = [_neighbour_spans(points, view) for view, _ in views]
        widths = np.maximum(widths, np.min(spans, axis=0))

    parts = []
    shares = []
    for size, rows, weights in rungs(widths / h, points.weights, splits_rows=True):
        X = points.X[rows]
        if settings.corrects_bias:
            moves = np.hstack([_sharpening(X, view, h * size) for _, view in views])
            X = X + np.take_along_axis(moves, np.abs(moves).argmin(1)[:, None], 1)
        moved = replace(sample, rows=Rows(sample.support.fold(X), weights, False))
        parts.append(
            replace(typical, sample=moved, bandwidth=typical.bandwidth.scaled(size))
        )
        shares.append(weights.sum())
    return parts, np.array(shares)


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
    if len(points) < MOST_DIRECT_ROWS:
        return points
    return Cells.of(points, sample.scale.centre, width).stand_ins()


def _relative_widths(
    points: Points, pilot: LineSums, n: float, h: float, adaptivity: float
) -> Array:
    """Each kernel's width over h, as a power of a pilot density (Silverman 1986)."""
    kernel = GAUSSIAN.derivative_profile(0)
    logs = pilot.at(points.x, h, [kernel], True).log()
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


def _sharpening(X: Array, pilot: LineSums, h: float) -> Array:
    """Moves of half the mean shift (Choi and Hall 1999).

    That undoes the kernel's own spread, and the estimate is still a true density.
    """
    profiles = [GAUSSIAN.derivative_profile(k) for k in (0, 1)]
    shifts = pilot.at(X[:, 0], h, profiles, True).ratios()
    return h / 2 * np.clip(shifts, -2, 2)  # only a point mass is ever further off
