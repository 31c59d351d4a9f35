"""Fitting the density of a number, given the other columns."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import ndtri, stdtrit

from ..._adaptive.kernel_search import NeighbourSizes
from ..._adaptive.transformation import TransformedColumn
from ..._core.arrays import run_starts, weighted_quantiles
from ..._core.typing import Array
from ..._data.points import Points
from ..._sums.execution import Execution
from ..columns.features import Features
from ..columns.typed import Axis, TypedColumn
from ..conditional.gaussian_process import (
    MOST_FITTED,
    MOST_SEARCHED,
    GaussianProcess,
    ProcessFit,
    Targets,
)
from ..conditional.nadaraya_watson import MOST_NEIGHBOURS, Matches, best_bandwidths
from ..density.rows import TrainingRows, encodings
from .numbers import Location, NumberModel, Positions, ResidualKernels

_JUDGED_QUANTILES = np.linspace(0.05, 0.95, 10)
_N_PROBES = 200  # rows, which give the effect of a missing value to about 10%
# Residuals within a third of a bandwidth share a kernel, which adds 1% to its variance.
_KERNELS_PER_WIDTH = 3
_MOST_KERNELS = 400
# Quantiles of the residuals, from which a kernel's size follows. A neighbourhood is
# then a fifth of the rows. Smaller ones give a normal residual many false modes.
_PILOT_SIZE = 25
# Among like rows, the left-out trend is lowest where y is highest. A bandwidth under
# y's deviation over this number would read y from that, and give narrow intervals.
_FINEST_MEAN = 4.0
# In deviations of the residuals. A longer shift would only follow one wild y.
_MOST_SHIFT = 0.15


def fit_numbers(
    features: Features,
    target: TypedColumn,
    rows: Points,
    positions: Array,
    execution: Execution,
) -> NumberModel:
    assert target.axis is not None
    one_group = np.zeros(len(rows), dtype=np.intp)
    every = Targets(rows, one_group, lambda index: positions[index])
    targets = every.thinned(MOST_FITTED)[0]
    execution.report("Numbers, step 1 of 2: their trend")
    column, fit = _best_process(features, target, targets, execution)

    execution.report("Numbers, step 2 of 2: their neighbours")
    few, index = targets.thinned(MOST_NEIGHBOURS)
    x = targets.of(index)
    inputs = features.expand(few.rows.X)
    means, variances = fit.left_out(index)
    means = means[:, 0]
    errors = column.encode(x) - means
    calibration = max(few.rows.weights @ (errors**2 / variances), 1e-12)
    location = Location(fit.process, calibration, _missing_variances(fit.process, few))
    spreads = location.spreads(inputs, variances)

    # A rounded value could lie anywhere in its cell. Ties would shrink the kernels.
    blurred = column.encode(_within_cells(x, target.axis.cell_width))
    rounding = blurred - means - errors
    # Errors under half the size of the rounding mean that X gives y almost exactly.
    # Blurring such a y would only widen its intervals.
    is_noisy = few.rows.weights @ errors**2 > few.rows.weights @ rounding**2 / 4
    if target.axis.is_integer and is_noisy:
        # Beside a bound, a cell's middle is far from the middle of its transform.
        # Kernels there would give the next cell too much.
        errors = blurred - means
    order = np.argsort(errors / spreads, kind="stable")
    points = replace(few.rows, X=location.with_means(inputs, means)).take(order)
    residuals = _Residuals(
        points, (errors / spreads)[order], ((blurred - means) / spreads)[order]
    )
    groups = np.append(features.groups, features.n_groups)
    bandwidths = best_bandwidths(
        points, groups, residuals.matches, execution, _FINEST_MEAN
    )
    kernels, outcomes = residuals.kernels(bandwidths.width)
    n_used = len(np.unique(features.groups[fit.process.covariance.is_used]))
    widening = _widening(few.rows.effective_size, n_used + 1)
    kernels = ResidualKernels(widening * kernels.centres, widening * kernels.widths)
    nadaraya_watson = bandwidths.nadaraya_watson(points, outcomes)
    model = NumberModel(
        column, location, nadaraya_watson, kernels, residuals.background_share
    )
    if not target.axis.is_integer:
        return model
    left_out = model.given(inputs, means, spreads)
    return _keeping_the_mean(left_out, target.axis, x, few.rows.weights)


def _widening(n: float, n_parameters: int) -> float:
    """The rows chose the covariance, so even their left-out errors are too small.

    This is the ratio of a linear model's 90% prediction interval to its naive one.
    """
    freedom = max(n - n_parameters, 2)
    return (
        stdtrit(freedom, 0.95) / ndtri(0.95) * math.sqrt((n + n_parameters) / freedom)
    )


def _keeping_the_mean(
    found: Positions, axis: Axis, x: Array, weights: Array
) -> NumberModel:
    """Shift the residuals so that the rows' predictions have the mean of their y.

    Smoothing on a log-like scale raises the mean, which is the retransformation bias.
    """

    def excess(shift: float) -> float:
        shifted = found._replace(means=found.means + shift * found.spreads)
        nodes, shares = shifted.quadrature()
        return weights @ (np.vecdot(axis.values(nodes), shares) - axis.values(x))

    # The mean is nearly linear in so short a shift.
    low = excess(-_MOST_SHIFT)
    high = excess(_MOST_SHIFT)
    shift = np.interp(0, [low, high], [-_MOST_SHIFT, _MOST_SHIFT]) * (low < high)
    kernels = found.model.kernels
    return replace(
        found.model, kernels=replace(kernels, centres=kernels.centres + shift)
    )


def _within_cells(x: Array, width: float) -> Array:
    return x + width * np.random.default_rng(0).uniform(-0.5, 0.5, len(x))


def _best_process(
    features: Features, target: TypedColumn, targets: Targets, execution: Execution
) -> tuple[TransformedColumn, ProcessFit]:
    """On the scale that suits y alone, or on one that keeps relations linear."""
    assert target.axis is not None
    x = _within_cells(targets.of(np.arange(len(targets.rows))), target.axis.cell_width)
    alone = TrainingRows(replace(targets.rows, X=x[:, None]), np.empty(0), 1)
    few = targets.thinned(MOST_SEARCHED)[0]
    fits = {
        column: ProcessFit(features, _transformed(few, column), execution)
        for (column,), _ in encodings([target], alone, execution)
    }
    best = min(fits, key=lambda column: _pinball_loss(fits[column], few, column))
    if len(few.rows) == len(targets.rows):
        return best, fits[best]
    like = fits[best].process
    return best, ProcessFit(features, _transformed(targets, best), execution, like)


def _transformed(targets: Targets, column: TransformedColumn) -> Targets:
    return targets._replace(of=lambda index: column.encode(targets.of(index))[:, None])


def _pinball_loss(
    fit: ProcessFit, targets: Targets, column: TransformedColumn
) -> float:
    """Of left-out quantiles, if the residuals had the same distribution everywhere."""
    weights = targets.rows.weights
    index = np.arange(len(weights))
    x = targets.of(index)
    means, variances = fit.left_out(index)
    spreads = np.sqrt(variances)
    residuals = (column.encode(x) - means[:, 0]) / spreads
    q = _JUDGED_QUANTILES
    offsets = weighted_quantiles(residuals, q, weights)
    quantiles = column.decode((means + np.outer(spreads, offsets)).ravel())
    errors = x[:, None] - quantiles.reshape(len(x), -1)
    return weights @ np.maximum(q * errors, (q - 1) * errors).mean(axis=1)


def _missing_variances(process: GaussianProcess, targets: Targets) -> Array:
    """For each column, how far the mean moves if it is missing: the mean square."""
    features = process.features
    probes = targets.thinned(_N_PROBES)[0].rows
    inputs = features.expand(probes.X)
    means = process.at(inputs)[0]
    variances = np.zeros(len(features.columns))
    for k in np.unique(features.owners[process.covariance.is_used]):
        is_kept = features.owners != k
        blanked = inputs._replace(
            near=inputs.near * is_kept, linear=inputs.linear * is_kept
        )
        variances[k] = probes.weights @ (process.at(blanked)[0] - means)[:, 0] ** 2
    return variances


class _Residuals:
    """Sorted, with a variance of about 1. `blurred` are theirs within the rounding."""

    def __init__(self, rows: Points, values: Array, blurred: Array) -> None:
        self._weights = rows.weights
        self._values = values
        self._blurred = blurred
        self._mean = rows.weights @ values
        self._variance = rows.weights @ (values - self._mean) ** 2
        # The square-root law of Abramson (1982), which keeps the tails smooth.
        line = replace(rows, X=blurred[:, None]).in_order()
        pilot = line.evenly_spaced(_PILOT_SIZE)
        evenly = np.full(_PILOT_SIZE, 1 / _PILOT_SIZE)
        sizes = NeighbourSizes(
            Points(pilot.X, evenly, evenly), np.eye(1), Execution(n_jobs=1)
        )
        self._sizes = sizes.sizes(0.5, values[:, None])
        self.background_share = 1 / (rows.effective_size + 1)
        self._background_width = max(2.0, np.abs(blurred).max() / 2)

    def matches(self, held: Array, width: float, with_slopes: bool) -> Matches:
        x = self._blurred[held]
        background = np.exp(-((x / self._background_width) ** 2) / 2)
        background *= self.background_share / self._background_width
        per_width = (1 / (width * self._sizes)).astype(np.float32)
        retained = self._retained(width)
        offsets = retained * (self._values - self._mean)
        u = np.subtract.outer(x - self._mean, offsets).astype(np.float32)
        u *= per_width  # (n_held, n_rows), as are the terms and their slopes
        u.clip(-8, 8, out=u)
        terms = np.square(u)
        terms *= -0.5
        np.exp(terms, out=terms)
        terms *= per_width
        if not with_slopes:
            return Matches(terms, None, background)
        # A wider kernel is lower, reaches further, and has its centre further in.
        slopes = u - ((1 - retained**2) * offsets * per_width).astype(np.float32)
        slopes *= u
        slopes -= 1
        slopes *= terms
        return Matches(terms, slopes, background)

    def _retained(self, width: float) -> float:
        """Centres are drawn in to this share, so kernels add no spread (Jones 1991)."""
        added = width**2 * (self._weights @ self._sizes**2)
        return math.sqrt(self._variance / (self._variance + added))

    def kernels(self, width: float) -> tuple[ResidualKernels, Array]:
        """With the index of each row's kernel."""
        widths = width * self._sizes
        steps = np.diff(self._values) / np.minimum(widths[1:], widths[:-1])
        places = np.append(0, np.cumsum(np.minimum(steps * _KERNELS_PER_WIDTH, 1)))
        cells = np.floor(places * min(1, _MOST_KERNELS / (places[-1] + 1)) + 1e-6)
        outcomes = np.unique(cells, return_inverse=True)[1]
        starts = run_starts(outcomes)

        def by_kernel(values: Array) -> Array:
            totals = np.add.reduceat(self._weights * values, starts)
            return totals / np.add.reduceat(self._weights, starts)

        centres = by_kernel(self._values)
        variances = by_kernel(widths**2 + (self._values - centres[outcomes]) ** 2)
        retained = self._retained(width)
        centres = self._mean + retained * (centres - self._mean)
        kernels = ResidualKernels(
            np.append(centres, 0), np.append(np.sqrt(variances), self._background_width)
        )
        return kernels, outcomes
