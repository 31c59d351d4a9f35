"""The adaptive estimate of several features: its coordinates, and its kernels."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._data.points import Table
from ..._data.repeats import independent_rows
from ..._data.thinning import thinned
from ..._model.adaptive.table import of_components
from ..._model.bandwidth import Bandwidth
from ..._model.components import Components
from ..._sums.table.plane import MOST_ROWS_OFF_GRID
from ..._typing import Array
from ..mixture.likelihood import Parameters
from ..mixture.search import MOST_EM_ROWS, Freedom, KernelSearch
from ..reference import rate
from ..task import Task
from ..transformations.standard import StandardColumn
from .encoded import EncodedSample
from .patches import patch_parts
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
    task.execution.report("Kernels, step 1 of 4: a first fit")
    fits = [_first_fit(encoded, few, settings) for encoded in options]
    _, encoded, search = max(fits, key=lambda fit: fit[0])
    task.execution.report("Kernels, step 2 of 4: how their sizes vary")
    search.choose_adaptivity()
    task.execution.report("Kernels, step 3 of 4: their shape")
    search.choose_shape()

    # If the sample is only a pilot, the table has this many times its observations.
    growth = settings.large.pilot.n / task.sample.n if settings.large else 1.0
    selector: Any = None
    if settings.has_auto_bandwidth:
        parameters = search.rescaled(growth * draws.effective_size, task.order)
        bandwidth = Bandwidth.of_matrix(parameters.matrix)
    else:
        parameters = search.parameters
        bandwidth, selector = encoded.resolve(settings, search.is_full)
        if settings.chooses_bandwidth:
            bandwidth = bandwidth.scaled(growth ** -rate(task.order, len(standard)))

    parameters = replace(parameters, matrix=bandwidth.matrix)
    sample, found = patch_parts(encoded, search, parameters, draws, settings) or (
        task.sample,
        _row_parts(encoded, search, parameters, bandwidth, settings),
    )
    if settings.corrects_bias:
        guard = search.guard.components(encoded.sample.support, task.execution)
        found.append((guard, 1 / (growth * task.sample.n)))
    parts, shares = zip(*found, strict=True)
    estimate = of_components(
        (sample, task.kernel, task.order, task.execution),
        tuple(encoded.columns),
        parts,
        np.divide(shares, np.sum(shares)),
    )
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
    encoded: EncodedSample,
    search: KernelSearch,
    parameters: Parameters,
    bandwidth: Bandwidth,
    settings: Settings,
) -> list[tuple[Components, float]]:
    """A kernel on every row. Each part comes with its share."""
    sample = encoded.sample
    execution = encoded.task.execution
    points = sample.rows.sorted
    execution.report(f"Kernels, step 4 of 4: placing all {len(points):,}")
    centres = sample.support.fold(parameters.centres(points.X))
    sizes = np.ones(len(points))  # if the user asked for one bandwidth, and said which
    if settings.has_auto_bandwidth or search.adaptivity:
        sizes = search.sizes(bandwidth, points.X)

    def components(
        X: Array, weights: Array, kernel: Bandwidth, **more: Any
    ) -> Components:
        table = Table(X, weights, weights).divided_by(weights.sum())
        return Components(table, kernel, sample.support, execution, **more)

    if sample.n_features == 2 and len(points) > MOST_ROWS_OFF_GRID:
        parts = []
        for size, rows in rungs(sizes):
            weights = points.weights[rows]
            on_grid = execution.bins(len(rows), MOST_ROWS_OFF_GRID)
            part = components(
                centres[rows], weights, bandwidth.scaled(size), on_grid=on_grid
            )
            parts.append((part, weights.sum()))
    else:
        parts = [(components(centres, points.weights, bandwidth, sizes=sizes), 1.0)]
    return parts
