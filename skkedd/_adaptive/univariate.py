"""The adaptive estimate of one feature: the spline, or kernels with a width each."""

from dataclasses import replace

import numpy as np

from .._core.typing import Array
from .._data.binning import Cells
from .._data.points import SortedPoints
from .._data.rows import Rows
from .._data.sample import Sample
from .._density.plain import UnivariatePlain
from .._sums.execution import Execution
from .._sums.univariate import MOST_DIRECT_ROWS, UnivariateSums
from ..bandwidth._pilots import plug_in
from ..bandwidth._problem import SelectionProblem
from ..kernels import GAUSSIAN
from ..kernels._bandwidth import Bandwidth
from ..kernels._base import rate
from .estimate import UnivariateAdaptive
from .settings import AdaptiveFit, EncodedSample, Settings, kernel_numbers, size_classes
from .spline import fit_spline_estimate
from .spline.log_spline import HIGHEST_ORDER
from .standard import StandardColumn

# Sharpening removes the leading bias, so the bandwidth can be this much wider at
# n = 200. Tuned with benchmarks/adaptive.py.
_WIDENING = 1.4


def fit_univariate(
    problem: SelectionProblem, standard: list[StandardColumn], settings: Settings
) -> AdaptiveFit:
    (column,) = standard
    # A user who has said what the kernels should be gets just those.
    is_free = settings.corrects_bias and settings.transformations == ["auto"]
    if not is_free or column.is_discrete or problem.deriv_order > HIGHEST_ORDER:
        return _fit_kernels(problem, standard, settings)
    estimate, selector = fit_spline_estimate(problem, column)
    return AdaptiveFit(estimate, ["none"], 0.0, is_full=False, selector=selector)


def _fit_kernels(
    problem: SelectionProblem, standard: list[StandardColumn], settings: Settings
) -> AdaptiveFit:
    encoded = EncodedSample(problem, standard, settings.transformations)
    sample = encoded.sample
    execution = problem.execution
    bandwidth, selector = encoded.resolve(settings, is_full=False)
    h = bandwidth.h.item()
    varies = settings.adaptivity != 0
    # The parts are small, but queries are many if the rows are.
    bins = execution.bins(sample.rows.size, MOST_DIRECT_ROWS)
    if settings.has_auto_bandwidth and standard[0].is_discrete:
        h = standard[0].peak_width
        varies = False
    elif settings.corrects_bias:
        h = _widened(h, replace(problem, sample=sample))
    summing = replace(execution, algorithm="binned") if bins else execution
    typical = UnivariatePlain(sample, GAUSSIAN, 0, summing, Bandwidth(np.array([h])))

    parts = [(typical, 1.0)]
    own_kernels = np.arange(len(sample.rows.X), dtype=np.uint32)
    middles = None
    if varies:
        points = _condensed(sample, h) if bins else sample.rows.sorted
        points = points.merged()
        parts, own_kernels = _varied(typical, points, encoded, settings)
        middles = (points.x[1:] + points.x[:-1]) / 2
    lines, shares = zip(*parts, strict=True)
    estimate = UnivariateAdaptive(
        problem.sample,
        problem.kernel,
        problem.deriv_order,
        execution,
        tuple(encoded.columns),
        lines,
        np.divide(shares, np.sum(shares)),
        own_kernels=own_kernels,
        interval_edges=middles,
    )
    return AdaptiveFit(
        estimate,
        encoded.names,
        settings.adaptivity or 0.0,
        is_full=False,
        selector=selector,
    )


def _varied(
    typical: UnivariatePlain,
    points: SortedPoints,
    encoded: EncodedSample,
    settings: Settings,
) -> tuple[list[tuple[UnivariatePlain, float]], Array]:
    """Parts of one size each, with their shares, and each point's kernel."""
    sample = typical.sample
    pilot = PilotEstimate(sample, encoded.problem.execution)
    if settings.adaptivity is None:
        widths = np.maximum(typical.h, pilot.neighbour_widths(points.x))
    else:
        widths = pilot.power_law_widths(points, typical.h, settings.adaptivity)
    widths = np.maximum(widths, encoded.rounding.floors(points.X)[:, 0])

    parts = []
    classes = dict(size_classes(widths / typical.h))
    for size, rows in classes.items():
        bandwidth = typical.bandwidth.scaled(size)
        x = points.x[rows]
        if settings.corrects_bias:
            x = sample.boundary.fold(x + pilot.sharpening(x, bandwidth.h.item()))
        centres = Rows(x[:, None], points.weights[rows], counted=False)
        moved = replace(sample, rows=centres)
        part = replace(typical, sample=moved, bandwidth=bandwidth)
        parts.append((part, moved.rows.total))
    return parts, kernel_numbers(classes.values())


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


def _condensed(sample: Sample, h: float) -> SortedPoints:
    """Quadrature nodes for the rows, if those are many."""
    width = h / 16  # their sums are then within 1e-5 of the rows'
    points = sample.rows.summary(width)
    if len(points) < MOST_DIRECT_ROWS:
        return points
    return Cells.of(points, sample.scale.centre, width).quadrature_nodes()


# --------------------------------------------------------------------------------------
# A first estimate of one feature, which sizes and moves each point's kernel.


# A kernel is at least this share of the span of its point's neighbours. Narrower ones
# have a smaller squared error, but leave more false modes (benchmarks/adaptive.py).
_SPAN = 0.8


class PilotEstimate:
    """It leaves out point masses, which would otherwise draw in their neighbours.

    Without its weight, though, a point mass looks like a stray value that needs a wide
    kernel and a long move. So all rows give a second opinion, and the smaller one wins.
    """

    def __init__(self, sample: Sample, execution: Execution) -> None:
        self._samples = [replace(sample, rows=sample.ties.untied)]
        # A kernel covers about sqrt(n) rows, so copies that are as many act like one.
        if sample.ties.has_point_masses or sample.ties.dispersion**2 > sample.n:
            self._samples.append(sample)
        self._sums = [UnivariateSums(each, execution) for each in self._samples]

    def power_law_widths(self, points: SortedPoints, h: float, power: float) -> Array:
        """Widths that go as the density to minus a power (Abramson 1982).

        Their geometric mean is h (Silverman 1986).
        """
        kernel = GAUSSIAN.derivative_profile(0)
        logs = self._sums[0].at(points.x, h, [kernel], relative=True).log()
        return h * np.exp(-power * (logs - points.weights @ logs))

    def neighbour_widths(self, x: Array) -> Array:
        """Widths that keep a point in a sparse tail from being a spike of its own."""
        spans = [_neighbour_spans(x, sample) for sample in self._samples]
        return _SPAN * np.min(spans, axis=0)

    def sharpening(self, x: Array, h: float) -> Array:
        """Moves of half the mean shift (Choi and Hall 1999).

        They undo the kernel's own spread, and the estimate is still a true density.
        """
        profiles = [GAUSSIAN.derivative_profile(order) for order in (0, 1)]
        shifts = np.hstack(
            [sums.at(x, h, profiles, relative=True).ratios() for sums in self._sums]
        )
        return h / 2 * shifts[np.arange(len(x)), np.abs(shifts).argmin(axis=1)]


def _neighbour_spans(x: Array, sample: Sample) -> Array:
    """The length that holds n^(1/3) observations on each side of each x."""
    others = sample.rows.summary()
    levels = np.cumsum(others.weights) - others.weights / 2
    own_level = np.interp(x, others.x, levels)
    step = sample.n ** (-2 / 3)
    below = x - np.interp(own_level - step, levels, others.x)
    above = np.interp(own_level + step, levels, others.x) - x
    near = np.minimum(np.abs(below), np.abs(above))
    far = np.maximum(np.abs(below), np.abs(above))
    # At the edge of a cluster, the far side lies in the next one, and must not count.
    inside = np.minimum(near + far, 4 * near)
    # At the end of the data, the near side is short only because the rows run out.
    at_an_end = np.maximum(2 * near, far)
    is_inner = (own_level - step >= levels[0]) & (own_level + step <= levels[-1])
    return np.where(is_inner, inside, at_an_end)
