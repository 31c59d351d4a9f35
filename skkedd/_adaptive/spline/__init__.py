"""The fit of a log-density spline to one feature, with kernels for what it misses."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar

from ..._core.typing import Array
from ..._core.warnings import held_warnings
from ..._data.boundary import Boundary
from ..._data.rows import Rows
from ..._data.sample import Sample
from ..._data.ties import Ties
from ..._density.plain import UnivariatePlain
from ..._sums.execution import Execution
from ...bandwidth._problem import SelectionProblem
from ...bandwidth._resolve import resolve_bandwidth
from ...kernels import GAUSSIAN
from ...kernels._bandwidth import Bandwidth
from ...kernels._reference import normal_reference
from ..standard import StandardColumn
from ..transformation import Transformation, TransformedColumn
from .ends import fit_spline
from .estimate import SplineEstimate
from .knots import finely_summarised, slices
from .log_spline import LogSpline

# Kernels add noise everywhere, so they must gain this much in the log-likelihood. For
# each order, they are this much wider. Both were tuned with benchmarks/slopes.py.
_LEAST_GAIN = 3.0
_WIDENING = 1.25
# Fewer rows than this are strays, if they lie this many spans of the others away. A
# spline would have to fall and rise by thousands to reach them.
_FEWEST_IN_A_GROUP = 10
_VAST = 10
_MOST_CELLS = 1024  # so a peak must hold about a thousandth of the rows
_BACKGROUND = 0.1  # observations; a whole one would double the mass beyond the rows


def fit_spline_estimate(
    problem: SelectionProblem, column: StandardColumn
) -> tuple[SplineEstimate, Any]:
    """With the selector of the kernels, if they are needed."""
    order = problem.deriv_order
    execution = problem.execution
    column, strays = _without_strays(column)
    execution.report("Step 1 of 2: the spline")
    spline, edges = fit_spline(column)
    execution.report("Step 2 of 2: kernels for what it has missed")
    scores = _scores(column, spline)
    h, share, selector = (
        (0.0, 0.0, None) if _look_uniform(scores) else _correction(scores)
    )
    others, shares = _other_parts(problem, column, edges, strays)
    estimate = SplineEstimate(
        problem.sample,
        GAUSSIAN,
        order,
        execution,
        TransformedColumn(column.centre, column.scale, Transformation()),
        spline,
        (edges.low, edges.high),
        _plain(scores, h * _WIDENING**order, execution) if share else None,
        share,
        others,
        shares,
        normal_reference(column.untied.n, order),
    )
    return estimate, selector if share else None


def _other_parts(
    problem: SelectionProblem,
    column: StandardColumn,
    edges: Boundary,
    strays: Rows | None,
) -> tuple[tuple[UnivariatePlain, ...], Array]:
    """The background, any point masses and any strays; and the shares of all parts."""
    sample = problem.sample
    n = column.untied.n
    extremes = column.sample.rows.extent
    stray_share = strays.total / sample.rows.total if strays else 0.0
    parts = []
    shares = []

    def add(rows: Rows, h: float, share: float, within: Boundary) -> None:
        centres = Sample(rows, sample.column_names, (within,))
        parts.append(_plain(centres, h, problem.execution))
        shares.append(share)

    # Few rows say little about the tails, and an edge may be softer than it seems.
    count = (_BACKGROUND if edges == sample.boundary else 1) + 3 / n
    spread = max(column.scale, np.ptp(extremes) / 2)
    add(Rows(extremes, np.ones(2), counted=False), spread, count / n, sample.boundary)
    if masses := column.ties.masses:
        # Their kernels are as wide as the narrowest slice of the other rows.
        width = slices(column.untied.rows.summary(), n)[1].min()
        x = masses.x[masses.weights.argmax()]
        floor = float(column.ties.floor_at(x, problem.deriv_order))
        rows = Rows(edges.clip(masses.X), masses.weights, counted=False)
        h = max(width, floor, 1e-9 * column.scale)
        add(rows, h, rows.total * (1 - stray_share), edges)
    if strays:
        gap = np.abs(strays.X - column.centre).min()
        add(strays, gap / 5, stray_share, sample.boundary)  # which then bridge the gap
    every_share = np.array([1 - sum(shares[1:]), *shares])
    return tuple(parts), every_share / every_share.sum()


def _without_strays(column: StandardColumn) -> tuple[StandardColumn, Rows | None]:
    """The column that the spline is for, and any few rows beyond a vast gap."""
    points = column.untied.rows.summary()
    n = column.untied.n
    few = min(_FEWEST_IN_A_GROUP / n, 1 / 3)
    first, last = points.index_at(np.array([few, 1 - few]))
    x = points.x
    # From the bulk outwards, each gap is set against the span of the rows inside it.
    is_vast_above = np.diff(x[last:]) > _VAST * (x[last:-1] - x[first])
    is_vast_below = np.diff(x[: first + 1]) > _VAST * (x[last] - x[1 : first + 1])
    if x[first] == x[last] or not (is_vast_above.any() or is_vast_below.any()):
        return column, None
    low = x[1 : first + 1][is_vast_below].max(initial=x[0])
    high = x[last:-1][is_vast_above].min(initial=x[-1])
    rows = column.sample.rows
    reach = high - low  # the cuts lie in the gaps
    is_stray = (rows.X[:, 0] < low - reach) | (rows.X[:, 0] > high + reach)
    rest = StandardColumn(replace(column.sample, rows=rows.take(~is_stray)))
    return rest, rows.take(is_stray)


def _plain(sample: Sample, h: float, execution: Execution) -> UnivariatePlain:
    return UnivariatePlain(sample, GAUSSIAN, 0, execution, Bandwidth(np.array([h])))


def _scores(column: StandardColumn, spline: LogSpline) -> Sample:
    """The spline's distribution function at the rows, or at a summary of them."""

    def score(x: Array) -> Array:
        return spline.rough_cdf(column.standardise(x))

    rows = column.untied.rows
    if rows.is_large:
        points = finely_summarised(rows)
        rows = Rows(points.X, points.weights * rows.n, counted=True)
    scores = Sample(rows.moved(score(rows.X)), ("X",), (Boundary(0.0, 1.0),))
    # Their only ties are from rounding, whose widest step the kernels must hide.
    x, steps = column.ties.steps
    step = np.max(score(x + steps / 2) - score(x - steps / 2))
    scores.ties = Ties(scores.rows, resolution=float(step))
    return scores


def _look_uniform(scores: Sample) -> bool:
    """By Pearson's test at several widths, which spares most fits a search."""
    points = scores.rows.summary()
    cells = (points.x * _MOST_CELLS).astype(np.intp).clip(max=_MOST_CELLS - 1)
    weights = np.bincount(cells, points.weights, _MOST_CELLS)
    while len(weights) > 16:
        size = len(weights)
        statistic = scores.n * size * np.sum((weights - 1 / size) ** 2)
        hides_rounding = size * scores.ties.resolution < 1
        if hides_rounding and statistic > size + 2 * math.sqrt(2 * size):
            return False
        weights = weights[::2] + weights[1::2]
    return True


def _correction(scores: Sample) -> tuple[float, float, Any]:
    """The kernels' bandwidth, their share by stacking, and the selector."""
    problem = SelectionProblem(scores, GAUSSIAN, 0, Execution("binned"))
    with held_warnings():  # which would be about values that the user has never seen
        bandwidth, selector = resolve_bandwidth("auto", problem, "auto")
    h = bandwidth.h.item()
    points, sums = problem.sums.leave_one_out([GAUSSIAN.derivative_profile(0)], h)
    left_out = np.exp(sums.log()) / (h * (1 - points.own).clip(1e-9))

    def loss(share: float) -> float:
        return -scores.n * points.weights @ np.log1p(share * (left_out - 1))

    best = minimize_scalar(loss, bounds=(0, 1 - 1 / scores.n))
    return h, float(best.x) if -best.fun > _LEAST_GAIN else 0.0, selector
