"""The adaptive estimate of several features: its coordinates, and its kernels."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._data.points import Table
from ..._data.repeats import independent_rows
from ..._data.thinning import thinned
from ..._data.ties.model import VISIBLE_RIPPLE
from ..._model.adaptive import AdaptiveTable
from ..._model.bandwidth import Bandwidth
from ..._model.components import Components
from ..._sums.table.plane import MOST_ROWS_OFF_GRID
from ..._typing import Array
from ..reference import normal_reference, rate
from ..table.likelihood import (
    Background,
    LeftOutLikelihood,
    Parameters,
    inlying_part,
)
from ..task import Task
from .column import StandardColumn
from .encoded import EncodedSample
from .rungs import rungs
from .settings import AdaptiveFit, Settings
from .sizes import NeighbourSizes

_MOST_ROWS = 3000  # a step of EM then takes about 20 ms
_ADAPTIVITIES = (0.0, 0.5, 1.0)
_FIRST_STEPS = 3  # of EM, to rank two choices
_LAST_STEPS = 10  # more would mostly fit the noise
_ROWS_PER_FEATURE = 5  # with fewer, correlations are mostly noise
# One wide kernel, of one observation's weight, catches stray rows. It has this many
# times the data's covariance, after this share of a variance is added to each.
_GUARD = (4.0, 0.02)
# No kernel is wider than this many deviations of a column. At 1, the likelihood of
# continuous tables starts to fall (benchmarks/adaptive.py).
_WIDEST = 1.5


def fit_table(
    task: Task, standard: list[StandardColumn], settings: Settings
) -> AdaptiveFit:
    draws = independent_rows(task.sample)
    few = thinned(draws, _MOST_ROWS)
    options = [EncodedSample(task, standard, settings.transformations)]
    # Transforming columns one by one bends a linear relation between them.
    plain = ["none" if name == "auto" else name for name in settings.transformations]
    if options[0].names != plain:
        options.append(EncodedSample(task, standard, plain))
    task.execution.report("Kernels, step 1 of 4: a first fit")
    searches = [_KernelSearch(encoded, few, settings) for encoded in options]
    search = max(searches, key=lambda search: search.standardised_score)
    task.execution.report("Kernels, step 2 of 4: how their sizes vary")
    search.choose_adaptivity()
    task.execution.report("Kernels, step 3 of 4: their shape")
    search.choose_shape()

    selector: Any = None
    if settings.has_auto_bandwidth:
        parameters = search.rescaled(draws.effective_size)
        bandwidth = Bandwidth.of_matrix(parameters.matrix)
    else:
        parameters = search.parameters
        bandwidth, selector = search.encoded.resolve(settings, search.is_full)
    task.execution.report(f"Kernels, step 4 of 4: placing all {len(draws):,}")
    parts, shares = zip(*_parts(search, parameters, bandwidth), strict=True)
    estimate = AdaptiveTable(
        task.sample,
        task.kernel,
        task.order,
        task.execution,
        tuple(search.encoded.columns),
        parts,
        np.divide(shares, np.sum(shares)),
    )
    names = search.encoded.names
    return AdaptiveFit(estimate, names, search.adaptivity, search.is_full, selector)


class _KernelSearch:
    """The kernels for one choice of transformations. It starts with a rough fit."""

    def __init__(self, encoded: EncodedSample, few: Table, settings: Settings) -> None:
        self.encoded = encoded
        self.settings = settings
        d = few.n_features
        self.is_full = bool(settings.is_full)
        if settings.is_full is None:
            self.is_full = encoded.task.sample.n > _ROWS_PER_FEATURE * d
        self.adaptivity = 0.5 if settings.adaptivity is None else settings.adaptivity

        # The moments of EM keep 1e-10 of a variance for rows that lie this far out.
        Y = encoded.encode(few.X).clip(-1e3, 1e3)
        rows = Table(Y, few.weights, few.own)
        n = rows.effective_size
        covariance = np.cov(inlying_part(Y).T, aweights=rows.weights, ddof=0)
        wide = _GUARD[0] * (covariance + _GUARD[1] * np.eye(d))
        self.guard = Background(rows.weights @ inlying_part(Y), wide, 1 / n)
        least_variances = np.median(encoded.floors(Y), axis=0) ** 2
        self._likelihood = LeftOutLikelihood(
            rows, least_variances, self.guard, least_variances * encoded.has_spikes
        )

        shape = covariance if self.is_full else np.diag(np.diag(covariance))
        matrix = self._likelihood.floored(shape * normal_reference(n, 0, d) ** 2)
        self.neighbours = NeighbourSizes(rows, matrix)
        start = Parameters.unpulled(matrix, self.neighbours.sizes(self.adaptivity))
        self.parameters = self._improve(start, _FIRST_STEPS + 1, self.is_full)

    @property
    def standardised_score(self) -> float:
        """The score with the transformations undone, which can be compared."""
        held_out = self._likelihood.held_out
        pairs = zip(self.encoded.columns, held_out.X.T, strict=True)
        slopes = [column.slope(column.decode(y)) for column, y in pairs]
        return self.parameters.score + np.log(slopes).sum(axis=0) @ held_out.weights

    def choose_adaptivity(self) -> None:
        self.neighbours = NeighbourSizes(self._likelihood.rows, self.parameters.matrix)
        if self.settings.adaptivity is not None:
            sizes = self.neighbours.sizes(self.adaptivity)
            self.parameters = replace(self.parameters, sizes=sizes)
            return
        tried = {}
        for power in _ADAPTIVITIES:
            start = replace(self.parameters, sizes=self.neighbours.sizes(power))
            tried[power] = self._improve(start, _FIRST_STEPS, self.is_full)
        # Sizes that vary are one more parameter, for which Akaike's penalty is this.
        penalty = 1 / self._likelihood.held_out.effective_size
        self.adaptivity = max(tried, key=lambda a: tried[a].score - penalty * bool(a))
        self.parameters = tried[self.adaptivity]

    def choose_shape(self) -> None:
        """Finish the fit, and keep a full matrix only if it beats a diagonal one."""
        self.parameters = self._improve(self.parameters, _LAST_STEPS, self.is_full)
        if not self.is_full or self.settings.is_full:
            return
        variances = np.diag(np.diag(self.parameters.matrix))
        start = Parameters.unpulled(variances, self.parameters.sizes)
        diagonal = self._improve(start, _LAST_STEPS, False)
        # Akaike's penalty, as a leave-one-out score is still fitted to these entries.
        d = len(variances)
        n_entries = d * (d - 1) * (1.5 if self.settings.corrects_bias else 0.5)
        penalty = n_entries / self._likelihood.held_out.effective_size
        if diagonal.score > self.parameters.score - penalty:
            self.parameters = diagonal
            self.is_full = False

    def rescaled(self, n: float) -> Parameters:
        """From the density of the rows that EM saw, to n rows and the task's order."""
        d = self._likelihood.rows.n_features
        n_seen = self._likelihood.rows.effective_size
        change = n_seen ** rate(0, d) / n ** rate(self.encoded.task.order, d)
        matrix = self._likelihood.floored(self.parameters.matrix * change**2)
        return replace(self.parameters, matrix=matrix)

    def _improve(self, start: Parameters, n_steps: int, is_full: bool) -> Parameters:
        return self._likelihood.improve(
            start, n_steps, is_full, self.settings.corrects_bias
        )


def _parts(
    search: _KernelSearch, parameters: Parameters, bandwidth: Bandwidth
) -> list[tuple[Components, float]]:
    """A kernel on every row, and the guard. Each comes with its share."""
    sample = search.encoded.sample
    execution = search.encoded.task.execution
    points = sample.rows.sorted
    centres = sample.support.fold(parameters.centres(points.X))
    sizes = _sizes(search, bandwidth, points.X)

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
    if search.settings.corrects_bias:
        centre = sample.support.clip(search.guard.mean[None])
        wide = Bandwidth.of_matrix(search.guard.covariance)
        parts.append((components(centre, np.ones(1), wide), 1 / sample.n))
    return parts


def _sizes(search: _KernelSearch, bandwidth: Bandwidth, Y: Array) -> Array:
    sizes = search.neighbours.sizes(search.adaptivity, Y)
    if not search.settings.has_auto_bandwidth and not search.adaptivity:
        return sizes  # the user asked for one bandwidth, and said which
    # The rounding of a column shows in the kernel's spread along it, given the others.
    spreads = np.diag(np.linalg.inv(bandwidth.matrix)) ** -0.5
    least = VISIBLE_RIPPLE * np.max(search.encoded.floors(Y) / spreads, axis=1)
    # A size holds for all columns, so no one column may blur the others by it.
    most = _WIDEST * np.min(Y.std(axis=0) / bandwidth.h)
    return sizes.clip(np.minimum(least, 1), max(most, 1))
