"""From a sample to an adaptive estimate: transform, choose kernels, stack them."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._data.boundary import Boundary
from .._data.points import Points
from .._data.rows import Rows
from .._data.sample import Sample
from .._estimate import Estimate
from .._estimate.adaptive import AdaptiveEstimate
from .._estimate.bandwidth import split_matrix
from .._estimate.orders import total_order
from .._estimate.transformation import Transformation
from .._selection.joint import thinned
from .._selection.pilots import plug_in
from .._selection.problem import SelectionProblem, Task
from .._selection.reference import rate
from .._sums import Execution, Sums
from .._typing import Array
from ..kernels._gaussian import GAUSSIAN
from . import line, table
from .columns import choose_transformation

_RUNGS_PER_DOUBLING = 3  # sizes between two rungs are shared by them
_ADAPTIVITIES = (0.0, 0.5, 1.0)
_FIRST_STEPS, _LAST_STEPS = 3, 10  # of EM: to compare choices, and to finish

# From a task for transformed data to its bandwidth matrix and selector.
Resolver = Callable[[Task, bool], tuple[Array, Any]]


class Settings(NamedTuple):
    """None leaves a choice to the data."""

    transformations: list[str]
    adaptivity: float | None
    is_full: bool | None
    is_auto: bool  # whether the bandwidth is


class Choices(NamedTuple):
    transformations: list[str]
    adaptivity: float
    is_full: bool
    matrix: Array  # of a typical kernel near the median, in the units of the data
    selector: Any


class _Transformed(NamedTuple):
    names: list[str]
    transformations: tuple[Transformation, ...]
    sample: Sample
    floors: Callable[[Array], Array]  # from transformed rows to their least bandwidths


def fit_adaptive(
    task: Task, settings: Settings, resolve: Resolver
) -> tuple[AdaptiveEstimate, Choices]:
    sample, d = task.sample, task.sample.n_features
    sample.check_selectable()
    columns = [sample.column(k) for k in range(d)]
    scales = [
        replace(c, rows=c.ties.untied).scale if c.ties.untied is not c.rows else c.scale
        for c in columns
    ]
    centre, unit = (
        np.array([s.centre for s in scales]),
        np.array([s.scale for s in scales]),
    )

    def transformed(names: list[str]) -> _Transformed:
        return _transform(task, columns, centre, unit, names)

    def in_units(matrix_of: Sample, is_full: bool) -> tuple[Array, Any]:
        # Numbers and limits are in the units of the data, so the selector sees those.
        rows = Rows(
            matrix_of.rows.X * unit, matrix_of.rows.weights, matrix_of.rows.counted
        )
        ends = (
            Boundary(b.low * u, b.high * u)
            for b, u in zip(matrix_of.boundaries, unit, strict=True)
        )
        matrix, selector = resolve(
            replace(task, sample=Sample(rows, sample.labels, tuple(ends))), is_full
        )
        return matrix / np.outer(unit, unit), selector

    if d == 1:
        data = transformed(settings.transformations)
        matrix, selector = in_units(data.sample, False)
        kernels, adaptivity = _line_kernels(
            task, data, math.sqrt(matrix.item()), settings
        )
        is_full = False
    else:
        data, kernels, adaptivity, is_full, selector = _table_kernels(
            task, transformed, settings, in_units
        )
    parts, shares = kernels
    estimate = AdaptiveEstimate(
        sample,
        GAUSSIAN,
        task.order,
        unit,
        task.execution,
        centre=centre,
        transformations=data.transformations,
        parts=tuple(parts),
        shares=np.divide(shares, np.sum(shares)),
    )
    root = estimate.kernel_roots(centre[None])[0]
    return estimate, Choices(data.names, adaptivity, is_full, root @ root.T, selector)


def _transform(
    task: Task, columns: list[Sample], centre: Array, unit: Array, names: list[str]
) -> _Transformed:
    terms = zip(columns, centre, unit, names, strict=True)
    labels, maps = zip(
        *(
            choose_transformation(*term, total_order(task.order), len(columns) == 1)
            for term in terms
        ),
        strict=True,
    )
    rows, boundaries, knots = task.sample.rows, [], []
    Y = (rows.X - centre) / unit
    for k, (column, transformation) in enumerate(zip(columns, maps, strict=True)):
        ends = (
            np.array([column.boundary.low, column.boundary.high]) - centre[k]
        ) / unit[k]
        boundaries.append(transformation.of_boundary(Boundary(*ends)))
        Y[:, k] = transformation(Y[:, k])
        if column.boundary:
            Y[:, k] = Y[:, k].clip(boundaries[k].low, boundaries[k].high)
        x = column.ties.steps[0]
        u, least = (
            (x - centre[k]) / unit[k],
            column.ties.floor_at(x, total_order(task.order)) / unit[k],
        )
        if column.ties.atom:  # the likelihood would shrink every kernel onto it
            least = np.maximum(
                least,
                plug_in(SelectionProblem(column, GAUSSIAN, 0, task.execution))
                / unit[k],
            )
        knots.append((transformation(u), least * transformation.slope(u)))

    def floors(Y: Array) -> Array:
        return np.column_stack(
            [np.interp(y, *knot) for y, knot in zip(Y.T, knots, strict=True)]
        )

    sample = Sample(
        Rows(Y, rows.weights, rows.counted), task.sample.labels, tuple(boundaries)
    )
    return _Transformed(list(labels), maps, sample, floors)


def _line_kernels(
    task: Task, data: _Transformed, h: float, settings: Settings
) -> tuple[tuple[list[Estimate], list[float]], float]:
    sample, execution = data.sample, task.execution
    adaptivity = line.ADAPTIVITY if settings.adaptivity is None else settings.adaptivity
    corrects = settings.is_auto and settings.adaptivity is None
    if not adaptivity:
        return ([Estimate(sample, GAUSSIAN, 0, np.array([h]), execution)], [1.0]), 0.0
    pilot = (
        sample
        if sample.ties.untied is sample.rows
        else replace(sample, rows=sample.ties.untied)
    )
    if corrects:
        problem = SelectionProblem(sample, GAUSSIAN, total_order(task.order), execution)
        if data.names == ["parametric"] and (wide := line.flat_bandwidth(h, problem)):
            if execution.algorithm == "auto":  # so wide a kernel has many images
                execution = replace(execution, algorithm="binned")
            return (
                [Estimate(sample, GAUSSIAN, 0, np.array([wide]), execution)],
                [1.0],
            ), 0.0
        h = line.widened(h, problem)
    points = (
        sample.rows.sorted
        if execution.algorithm == "exact"
        else line.condensed(sample, h)
    )
    widths = h * line.relative_widths(points, pilot, h, adaptivity, execution)
    widths = np.maximum(widths, data.floors(points.X)[:, 0])
    if settings.adaptivity is None:
        widths = np.maximum(widths, line.neighbour_spans(points, pilot))
    sums = Sums(pilot, execution)

    def moved(X: Array, size: float) -> Array:
        return line.sharpened(X[:, 0], sums, h * size)[:, None] if corrects else X

    if sample.rows.size > 1000 and execution.algorithm == "auto":
        execution = replace(execution, algorithm="binned")
    typical = Estimate(sample, GAUSSIAN, 0, np.array([h]), execution)
    parts, shares = _ladder(typical, points, widths / h, moved, is_shared=True)
    return (parts, shares), adaptivity


def _table_kernels(
    task: Task,
    transformed: Callable[[list[str]], _Transformed],
    settings: Settings,
    resolve: Callable[[Sample, bool], tuple[Array, Any]],
) -> tuple[_Transformed, tuple[list[Estimate], list[float]], float, bool, Any]:
    d, corrects = (
        task.sample.n_features,
        settings.is_auto and settings.adaptivity is None,
    )
    is_full = task.sample.n > 5 * d if settings.is_full is None else settings.is_full
    adaptivity = 0.5 if settings.adaptivity is None else settings.adaptivity
    options = [transformed(settings.transformations)]
    # Transforming columns apart bends a linear relation between them.
    plain = ["none" if name == "auto" else name for name in settings.transformations]
    if options[0].names != plain:
        options.append(transformed(plain))
    trials = []
    for data in options:
        likelihood, log_slope = _likelihood(data)
        kernels = likelihood.start(is_full, adaptivity)
        kernels = likelihood.improve(kernels, _FIRST_STEPS + 1, is_full, corrects)
        trials.append((kernels.score + log_slope, data, likelihood, kernels))
    _, data, likelihood, kernels = max(trials, key=lambda trial: trial[0])

    likelihood.measure(kernels.matrix)
    if settings.adaptivity is None:
        tried = (replace(kernels, adaptivity=value) for value in _ADAPTIVITIES)
        improved = (
            likelihood.improve(k, _FIRST_STEPS, is_full, corrects) for k in tried
        )
        kernels = max(improved, key=lambda k: k.score)
    kernels = likelihood.improve(kernels, _LAST_STEPS, is_full, corrects)
    if is_full and settings.is_full is None:
        diagonal = replace(
            kernels, matrix=np.diag(np.diag(kernels.matrix)), pull=np.eye(d + 1, d)
        )
        diagonal = likelihood.improve(diagonal, _LAST_STEPS, False, corrects)
        # Akaike's penalty, as a leave-one-out score is still fitted to these entries.
        extra = (
            d * (d - 1) * (0.5 + corrects) / min(likelihood.n, len(likelihood.held_out))
        )
        if diagonal.score > kernels.score - extra:
            kernels, is_full = diagonal, False

    sample, selector = data.sample, None
    points = sample.rows.sorted
    if settings.is_auto:
        # The likelihood is for the density, and for the rows that it saw.
        change = (
            likelihood.n ** rate(0, d)
            / max(sample.n, likelihood.n) ** rate(task.order, d)
            if total_order(task.order)
            else min(likelihood.n / _independent_size(sample), 1) ** rate(0, d)
        )
        matrix = likelihood.floored(kernels.matrix * change**2)
        # A narrower kernel has that much less spread to undo.
        identity = np.eye(d + 1, d)
        kernels = replace(
            kernels, pull=identity + (kernels.pull - identity) * min(change, 1) ** 2
        )
    else:
        matrix, selector = resolve(sample, is_full)
    sizes = likelihood.sizes(kernels.adaptivity, points.X)
    if settings.is_auto or kernels.adaptivity:
        reach = np.sqrt(np.diag(np.linalg.inv(matrix)))
        sizes = np.maximum(sizes, 0.7 * np.max(data.floors(points.X) * reach, axis=1))
    typical = _with_matrix(sample, matrix, task.execution)
    parts, shares = _ladder(
        typical, points, sizes, lambda X, size: kernels.centres(X), False
    )
    if corrects:
        guard = replace(
            sample, rows=Rows(sample.clip(likelihood.mean[None]), np.ones(1), False)
        )
        parts.append(_with_matrix(guard, likelihood.guard, task.execution))
        shares.append(1 / sample.n)
    return data, (parts, shares), kernels.adaptivity, is_full, selector


def _with_matrix(sample: Sample, matrix: Array, execution: Execution) -> Estimate:
    h, factor = split_matrix(matrix)
    is_diagonal = np.count_nonzero(factor) == len(h)
    return Estimate(sample, GAUSSIAN, 0, h, execution, None if is_diagonal else factor)


def _independent_size(sample: Sample) -> float:
    return 1 / sample.rows.sorted.merged().diagonal


def _likelihood(data: _Transformed) -> tuple[table.Likelihood, float]:
    """Of some distinct rows, and the mean log slope of the map at those held out."""
    points = thinned(data.sample, table.MOST_ROWS, at_random=True).rows.sorted.merged()
    floor = np.median(data.floors(points.X), axis=0) ** 2
    likelihood = table.Likelihood(points, 1 / points.diagonal, floor)
    held = points.take(likelihood.held_out)
    slopes = [
        t.slope(t.inverse(y))
        for t, y in zip(data.transformations, held.X.T, strict=True)
    ]
    return likelihood, float(
        np.average(np.log(slopes).sum(axis=0), weights=held.weights)
    )


def _ladder(
    typical: Estimate,
    points: Points,
    sizes: Array,
    moved: Callable[[Array, float], Array],
    is_shared: bool,
) -> tuple[list[Estimate], list[float]]:
    """Fixed-bandwidth estimates, the typical one first, and the share of each."""
    position = _RUNGS_PER_DOUBLING * np.log2(sizes)
    position = position.round(9) if is_shared else position.round()
    parts, shares = [], []
    rungs = np.unique(np.concatenate([np.floor(position), np.ceil(position)]))
    for rung in rungs[np.argsort(np.abs(rungs), kind="stable")]:
        weights = points.weights * np.maximum(1 - np.abs(position - rung), 0)
        size, rows = 2 ** (rung / _RUNGS_PER_DOUBLING), np.flatnonzero(weights)
        centres = typical.sample.fold(moved(points.X[rows], size))
        sample = replace(typical.sample, rows=Rows(centres, weights[rows], False))
        parts.append(replace(typical, sample=sample, h=typical.h * size))
        shares.append(float(weights.sum()))
    return parts, shares
