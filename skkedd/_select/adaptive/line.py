"""The adaptive estimate of one feature: a width for each point, and less bias."""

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
from ..._sums.line.choice import MOST_DIRECT_ROWS
from ...kernels._gaussian import GAUSSIAN
from ..line.pilots import plug_in
from ..line.problem import SelectionProblem
from ..line.squared_error import is_clear_gain
from ..reference import rate
from ..task import Task
from ..transformations.standard import StandardColumn
from .encoded import EncodedSample
from .pilot import PilotEstimate
from .rungs import rungs
from .settings import AdaptiveFit, Settings

# Sharpening removes the leading bias, so the bandwidth can be this much wider at
# n = 200. Tuned with benchmarks/adaptive.py.
_WIDENING = 1.4


def fit_line(
    task: Task, standard: list[StandardColumn], settings: Settings
) -> AdaptiveFit:
    encoded = EncodedSample(task, standard, settings.transformations)
    sample = encoded.sample
    execution = task.execution
    bandwidth, selector = encoded.resolve(settings, is_full=False)
    h = bandwidth.h.item()
    varies = settings.adaptivity != 0
    # The parts are small, but queries are many if the rows are.
    bins = execution.bins(sample.rows.size, MOST_DIRECT_ROWS)
    if settings.has_auto_bandwidth and standard[0].is_discrete:
        h = standard[0].peak_width
        varies = False
    elif settings.corrects_bias:
        problem = SelectionProblem(sample, GAUSSIAN, total_order(task.order), execution)
        if encoded.names == ["parametric"] and (wide := _flat_bandwidth(h, problem)):
            h = wide
            varies = False
            bins = not execution.is_exact  # each query would meet many mirror images
        else:
            h = _widened(h, problem)
    summing = replace(execution, algorithm="binned") if bins else execution
    typical = PlainLine(sample, GAUSSIAN, 0, summing, Bandwidth(np.array([h])))

    parts = [(typical, 1.0)]
    if varies:
        points = _condensed(sample, h) if bins else sample.rows.sorted
        parts = _varied(typical, points, encoded, settings)
    lines, shares = zip(*parts, strict=True)
    estimate = AdaptiveLine(
        task.sample,
        task.kernel,
        task.order,
        execution,
        tuple(encoded.columns),
        lines,
        np.divide(shares, np.sum(shares)),
    )
    return AdaptiveFit(
        estimate,
        encoded.names,
        settings.adaptivity or 0.0,
        is_full=False,
        selector=selector,
    )


def _varied(
    typical: PlainLine, points: Points, encoded: EncodedSample, settings: Settings
) -> list[tuple[PlainLine, float]]:
    """The points with kernels of their own, as parts of one size each, with shares."""
    sample = typical.sample
    pilot = PilotEstimate(sample, encoded.task.execution)
    if settings.adaptivity is None:
        widths = np.maximum(typical.h, pilot.neighbour_widths(points.x))
    else:
        widths = pilot.power_law_widths(points, typical.h, settings.adaptivity)
    widths = np.maximum(widths, encoded.rounding.floors(points.X)[:, 0])

    parts = []
    for size, rows in rungs(widths / typical.h):
        bandwidth = typical.bandwidth.scaled(size)
        x = points.x[rows]
        if settings.corrects_bias:
            x = sample.boundary.fold(x + pilot.sharpening(x, bandwidth.h.item()))
        centres = Rows(x[:, None], points.weights[rows], counted=False)
        moved = replace(sample, rows=centres)
        part = replace(typical, sample=moved, bandwidth=bandwidth)
        parts.append((part, moved.rows.total))
    return parts


def _widened(h: float, problem: SelectionProblem) -> float:
    """From the plain estimate's default bandwidth h, to that of the sharpened one."""
    # The plug-in is steadier. Only a real, narrow peak takes the default far below it,
    # and then the default is right.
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
    """Stand-ins for the rows, if those are many."""
    width = h / 16  # their sums are then within 1e-5 of the rows'
    points = sample.rows.summary(width)
    if len(points) < MOST_DIRECT_ROWS:
        return points
    return Cells.of(points, sample.scale.centre, width).stand_ins()
