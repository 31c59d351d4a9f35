"""The fit of a log-density spline to one feature, with kernels for what it misses."""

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
from .knots import slices
from .log_spline import LogSpline

# Kernels add noise everywhere, so they must gain this much in the log-likelihood. For
# each order, they are this much wider. Both were tuned with benchmarks/slopes.py.
_LEAST_GAIN = 3.0
_WIDENING = 1.25
_BACKGROUND = 0.1  # observations; a whole one would double the mass beyond the rows


def fit_spline_estimate(
    problem: SelectionProblem, column: StandardColumn
) -> tuple[SplineEstimate, Any]:
    """With the selector of the kernels, if they are needed."""
    sample = problem.sample
    order = problem.deriv_order
    execution = problem.execution
    n = column.untied.n
    spline, edges = fit_spline(column)
    scores = _scores(column, spline)
    h, share, selector = _correction(scores)
    kernels = _plain(scores, h * _WIDENING**order, execution) if share else None

    masses = None
    shares = np.array([1.0, 0.0, 0.0])
    if heavy := column.ties.masses:
        # Their kernels are as wide as the nearest slice of the other rows.
        x = heavy.x[heavy.weights.argmax()]
        width = float(np.interp(x, *slices(column.untied.rows.summary(), n)))
        width = max(width, float(column.ties.floor_at(x, order)), 1e-9 * column.scale)
        rows = Rows(edges.clip(heavy.X), heavy.weights, counted=False)
        masses = _plain(Sample(rows, sample.column_names, (edges,)), width, execution)
        shares += rows.total * np.array([-1, 1, 0])
    shares[2] = _BACKGROUND / n
    extremes = Rows(sample.rows.extent, np.ones(2), counted=False)
    at_extremes = Sample(extremes, sample.column_names, sample.boundaries)
    spread = max(column.scale, np.ptp(extremes.X) / 4)

    estimate = SplineEstimate(
        sample,
        GAUSSIAN,
        order,
        execution,
        TransformedColumn(column.centre, column.scale, Transformation()),
        spline,
        (edges.low, edges.high),
        kernels,
        share,
        masses,
        _plain(at_extremes, spread, execution),
        shares / shares.sum(),
        normal_reference(n, order),
    )
    return estimate, selector if share else None


def _plain(sample: Sample, h: float, execution: Execution) -> UnivariatePlain:
    return UnivariatePlain(sample, GAUSSIAN, 0, execution, Bandwidth(np.array([h])))


def _scores(column: StandardColumn, spline: LogSpline) -> Sample:
    """The spline's distribution function at the rows, or at a summary of them."""

    def score(x: Array) -> Array:
        return spline.rough_cdf(column.standardise(x))

    rows = column.untied.rows
    if rows.is_large:
        points = rows.summary(slices(rows.summary(), rows.n)[1].min() / 4)
        rows = Rows(points.X, points.weights * rows.n, counted=True)
    scores = Sample(rows.moved(score(rows.X)), ("X",), (Boundary(0.0, 1.0),))
    # Their only ties are from rounding, whose widest step the kernels must hide.
    x, steps = column.ties.steps
    step = np.max(score(x + steps / 2) - score(x - steps / 2))
    scores.ties = Ties(scores.rows, resolution=float(step))
    return scores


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
