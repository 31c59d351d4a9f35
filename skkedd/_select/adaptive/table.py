"""The adaptive estimate of several features: its coordinates, and its kernels."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._data.points import Points, Table
from ..._data.repeats import independent_rows
from ..._data.thinning import thinned
from ..._model.adaptive import AdaptiveTable
from ..._model.bandwidth import Bandwidth
from ..._model.components import Components
from ..._sums.table.plane import MOST_ROWS_OFF_GRID
from ..mixture.row_kernels import RowKernels
from ..mixture.search import MOST_EM_ROWS, Freedom, KernelSearch, report_step
from ..reference import rate
from ..task import Task
from ..transformations.standard import StandardColumn
from .encoded import EncodedSample
from .patches import patch_part
from .rungs import rungs
from .settings import AdaptiveFit, Settings


def fit_table(
    task: Task, standard: list[StandardColumn], settings: Settings
) -> AdaptiveFit:
    draws = independent_rows(task.sample)
    few = thinned(draws, MOST_EM_ROWS)
    options = [EncodedSample(task, standard, settings.transformations)]
    # Transforming columns one by one bends a linear relation between them.
    plain = ["none" if name == "auto" else name for name in settings.transformations]
    if options[0].names != plain:
        options.append(EncodedSample(task, standard, plain))
    report_step(task.execution, 1, "a first fit")
    fits = [_first_fit(encoded, few, settings) for encoded in options]
    _, encoded, search = max(fits, key=lambda fit: fit[0])
    search.finish(task.execution)

    # If the sample is only a pilot, the table has this many times its observations.
    growth = settings.large.pilot.n / task.sample.n if settings.large else 1.0
    selector: Any = None
    if settings.has_auto_bandwidth:
        parameters = search.rescaled(growth * draws.effective_size, task.order)
        bandwidth = Bandwidth.of_matrix(parameters.matrix)
    else:
        parameters = search.parameters
        bandwidth, selector = encoded.resolve(settings, is_full=search.is_full)
        if settings.chooses_bandwidth:
            bandwidth = bandwidth.scaled(growth ** -rate(task.order, len(standard)))
    kernels = RowKernels(
        search,
        replace(parameters, matrix=bandwidth.matrix),
        encoded.sample.support,
        task.execution,
        # A user who gives one bandwidth and no adaptivity gets just that bandwidth.
        varies_sizes=settings.has_auto_bandwidth or bool(search.adaptivity),
    )

    sample = task.sample
    if shared := patch_part(encoded, kernels, draws, settings):
        sample, patches = shared
        found = [(patches, 1.0)]
    else:
        found = _row_parts(encoded.sample.rows.sorted, kernels, bandwidth)
    if settings.corrects_bias:
        guard = search.guard.components(kernels.support, task.execution)
        found.append((guard, 1 / (growth * task.sample.n)))
    parts, shares = zip(*found, strict=True)
    estimate = AdaptiveTable(
        sample,
        task.kernel,
        task.order,
        task.execution,
        tuple(encoded.columns),
        parts,
        np.divide(shares, np.sum(shares)),
        has_guard=settings.corrects_bias,
    ).as_line_if_single()
    names = encoded.names
    return AdaptiveFit(estimate, names, search.adaptivity, search.is_full, selector)


def _first_fit(
    encoded: EncodedSample, few: Table, settings: Settings
) -> tuple[float, EncodedSample, KernelSearch]:
    """Its score in standard units, by which choices of transformations compare."""
    search = KernelSearch(
        Table(encoded.encode(few.X), few.weights, few.own),
        encoded.task.sample.n,
        encoded.rounding,
        Freedom(settings.is_full, settings.adaptivity, settings.corrects_bias),
    )
    return search.score(encoded.columns, few.X), encoded, search


def _row_parts(
    points: Points, kernels: RowKernels, bandwidth: Bandwidth
) -> list[tuple[Components, float]]:
    """A kernel on every row. Each part comes with its share."""
    support = kernels.support
    execution = kernels.execution
    report_step(execution, 4, f"placing all {len(points):,}")
    centres = support.fold(kernels.parameters.centres(points.X))
    table = Table(centres, points.weights, points.weights)
    sizes = kernels.sizes(points.X)
    if points.n_features != 2 or len(points) <= MOST_ROWS_OFF_GRID:
        table = table.divided_by(table.weights.sum())
        return [(Components(table, bandwidth, support, execution, sizes), 1.0)]
    parts = []
    for size, rows in rungs(sizes):
        share = table.weights[rows].sum()
        rung = table.take(rows).divided_by(share)
        on_grid = execution.bins(len(rows), MOST_ROWS_OFF_GRID)
        kernel = bandwidth.scaled(size)
        parts.append(
            (Components(rung, kernel, support, execution, on_grid=on_grid), share)
        )
    return parts
