"""The kernels of several features: the coordinates, shape and sizes."""

from dataclasses import replace

import numpy as np

from ..._data.rows import Rows
from ..._data.sample import Sample
from ..._data.ties.model import VISIBLE_RIPPLE
from ..._model.bandwidth import split_matrix
from ..._model.plain import Estimate
from ..._sums import Execution
from ..._typing import Array
from ...kernels._gaussian import GAUSSIAN
from ..line.problem import Task
from ..reference import rate
from ..table.joint import thinned
from .column import Column
from .likelihood import MOST_ROWS, Kernels, Likelihood
from .transformed import Mixture, Settings, Transformed, ladder

_ADAPTIVITIES = (0.0, 0.5, 1.0)
# Steps of EM: to rank two choices, and to finish. More would mostly fit the noise.
_FIRST_STEPS = 3
_LAST_STEPS = 10
_ROWS_PER_FEATURE = 5  # with fewer, correlations are mostly noise


def table_mixture(task: Task, columns: list[Column], settings: Settings) -> Mixture:
    d = len(columns)
    pulls = settings.corrects_bias
    is_full = settings.is_full
    is_full = task.sample.n > _ROWS_PER_FEATURE * d if is_full is None else is_full
    options = [Transformed(task, columns, settings.transformations)]
    # Transforming columns apart bends a linear relation between them.
    plain = ["none" if name == "auto" else name for name in settings.transformations]
    if options[0].names != plain:
        options.append(Transformed(task, columns, plain))
    trials = (_trial(data, settings, is_full) for data in options)
    _, data, likelihood, kernels = max(trials, key=lambda trial: trial[0])

    likelihood.measure(kernels.matrix)
    if settings.adaptivity is None:
        tried = (replace(kernels, adaptivity=value) for value in _ADAPTIVITIES)
        tried = (likelihood.improve(k, _FIRST_STEPS, is_full, pulls) for k in tried)
        kernels = max(tried, key=lambda k: k.score)
    kernels = likelihood.improve(kernels, _LAST_STEPS, is_full, pulls)
    if is_full and settings.is_full is None:
        simple = Kernels(
            np.diag(np.diag(kernels.matrix)), np.eye(d + 1, d), kernels.adaptivity
        )
        simple = likelihood.improve(simple, _LAST_STEPS, False, pulls)
        # Akaike's penalty, as a leave-one-out score is still fitted to these entries.
        penalty = (
            d * (d - 1) * (0.5 + pulls) / min(likelihood.n, len(likelihood.held_out))
        )
        if simple.score > kernels.score - penalty:
            kernels = simple
            is_full = False

    if settings.is_auto:
        kernels = _for_task(kernels, likelihood, data)
        selector = None
    else:
        matrix, selector = data.resolve(settings, is_full)
        kernels = replace(kernels, matrix=matrix)
    parts = _parts(kernels, likelihood, data, settings)
    return Mixture(data, parts, kernels.adaptivity, is_full, selector)


def _trial(
    data: Transformed, settings: Settings, is_full: bool
) -> tuple[float, Transformed, Likelihood, Kernels]:
    """A first fit, led by its score in standard units."""
    points = thinned(data.sample, MOST_ROWS, at_random=True).rows.sorted.merged()
    floor = np.median(data.floors(points.X), axis=0) ** 2
    likelihood = Likelihood(points, 1 / points.diagonal, floor)
    adaptivity = (
        _ADAPTIVITIES[1] if settings.adaptivity is None else settings.adaptivity
    )
    kernels = likelihood.start(is_full, adaptivity)
    kernels = likelihood.improve(
        kernels, _FIRST_STEPS + 1, is_full, settings.corrects_bias
    )
    held = points.take(likelihood.held_out)
    slopes = [t.slope(t.inverse(y)) for t, y in zip(data.maps, held.X.T, strict=True)]
    log_slope = float(np.average(np.log(slopes).sum(axis=0), weights=held.weights))
    return kernels.score + log_slope, data, likelihood, kernels


def _for_task(kernels: Kernels, likelihood: Likelihood, data: Transformed) -> Kernels:
    """From the density of the rows that the likelihood saw, to the task at hand."""
    d = likelihood.d
    n = max(1 / data.sample.rows.sorted.merged().diagonal, likelihood.n)
    change = likelihood.n ** rate(0, d) / n ** rate(data.task.order, d)
    # A narrower kernel has that much less spread to undo.
    pull = np.eye(d + 1, d) + (kernels.pull - np.eye(d + 1, d)) * min(change, 1) ** 2
    return Kernels(
        likelihood.floored(kernels.matrix * change**2), pull, kernels.adaptivity
    )


def _parts(
    kernels: Kernels, likelihood: Likelihood, data: Transformed, settings: Settings
) -> list[tuple[Estimate, float]]:
    sample = data.sample
    points = data.sample.rows.sorted
    execution = data.task.execution
    sizes = likelihood.sizes(kernels.adaptivity, points.X)
    if settings.is_auto or kernels.adaptivity:
        # The rounding of a column shows in its spread given the others.
        reach = VISIBLE_RIPPLE * np.sqrt(np.diag(np.linalg.inv(kernels.matrix)))
        sizes = np.maximum(sizes, np.max(data.floors(points.X) * reach, axis=1))
    typical = _estimate(sample, kernels.matrix, execution)
    parts = ladder(typical, points, sizes, lambda X, size: kernels.centres(X), False)
    if settings.corrects_bias:
        centre = Rows(sample.clip(likelihood.mean[None]), np.ones(1), False)
        guard = _estimate(replace(sample, rows=centre), likelihood.guard, execution)
        parts.append((guard, 1 / sample.n))
    return parts


def _estimate(sample: Sample, matrix: Array, execution: Execution) -> Estimate:
    h, factor = split_matrix(matrix)
    is_diagonal = np.count_nonzero(factor) == len(h)
    return Estimate(sample, GAUSSIAN, 0, h, execution, None if is_diagonal else factor)
