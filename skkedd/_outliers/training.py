"""The left-out scores of the training rows, by the learned model or by a plain sum."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._columns.features import Features, distinct_rows
from .._columns.numeric_view import NumericView, view_sample
from .._core.typing import Array
from .._core.warnings import warn
from .._data.points import Points, is_uniform, thinned
from .._data.rows import Rows
from .._estimate.plain import PlainEstimate
from .._mixture.bandwidth import Bandwidth
from .._mixture.search import MOST_EM_ROWS
from .._patches.fit import row_hashes
from .._patches.large_table import LargeTable
from .._sums.execution import Execution
from ..bandwidth._problem import Task
from ..kernels import GAUSSIAN
from .fit import OutlierFit, Repeats, fit_outlier_patches, fit_outliers, halves_of
from .model import OutlierModel, left_out_log_densities, scores_of_new_rows

_MOST_SCORED = 3500  # kernels of the estimate that `ise_scorer` gets


class TrainingScores(NamedTuple):
    scores: Points  # of the distinct rows, with their weights
    places: Array | slice  # for each training row, its place among those
    own: Array  # for each distinct row, what a `Pool` must leave out
    h: Array  # for the columns in view
    estimate: PlainEstimate
    model: OutlierModel | None = None
    # From a share of the rows, to how much lower new rows score at that quantile.
    optimism: Callable[[float], float] = lambda share: 0.0

    def threshold(self, n: float, share: float | None, for_new_rows: bool) -> float:
        """The score below which this share of rows lie. None asks for the tail fit."""
        if share is None:
            return tail_threshold(self.scores, n)
        if not for_new_rows:
            return quantile_threshold(self.scores, n, share)
        return threshold_for_new_rows(self.scores, n, share) - self.optimism(share)

    def of_all_rows(
        self, view: NumericView, values: Array, kept: Array | slice
    ) -> tuple[Array, Array]:
        """The score and the `own` of each. Those that were not `kept` count as new."""
        own = np.full(len(values), -1, dtype=np.int32)
        own[kept] = self.own[self.places]
        scores = np.empty(len(values))
        scores[kept] = self.scores.x[self.places]
        if len(new := values[own < 0]):
            scores[own < 0] = scores_of_new_rows(self.model, self.estimate, view, new)
        return scores, own


def learned_scores(
    view: NumericView, values: Array, weights: Rows, execution: Execution
) -> TrainingScores:
    features = view.features
    rows, index = distinct_rows(values, features.typed, weights)
    execution.announce(len(rows), len(rows), repeats=2)
    fit = fit_outliers(features, rows, execution)
    execution.report(f"Scoring {len(rows):,} rows")
    own = np.arange(len(rows))
    scores = fit.model.scores(rows.X, own)
    gain = partial(optimism, features, rows, scores, execution=execution)
    points = replace(rows, X=scores[:, None])
    estimate = _wide_estimate(view, rows, fit, execution)
    return TrainingScores(
        points, index, own, fit.h[view.owners], estimate, fit.model, gain
    )


def patch_scores(
    view: NumericView, pilot: Rows, rows: Rows, large: LargeTable
) -> TrainingScores | None:
    """Both are in ordinal encoding. None means that each row should get a kernel."""
    distinct = distinct_rows(pilot.X, view.features.typed, pilot)[0]
    fold_keys = row_hashes(rows.X)
    repeats, draws = Repeats.of(fold_keys, rows, distinct)
    points = Points(rows.X, rows.weights, rows.weights / draws).divided_by(rows.total)
    own = halves_of(fold_keys)
    del fold_keys, draws  # each is as large as a column
    weights = None if is_uniform(rows.weights) else rows.weights * rows.weight_unit
    large = replace(
        large, X=rows.X, sample_weight=weights, pilot=replace(large.pilot, X=pilot.X)
    )
    fit = fit_outlier_patches(view.features, distinct, points, repeats, large)
    if fit is None:
        return None
    large.execution.report(f"Scoring {len(points):,} rows")
    scores = replace(points, X=fit.model.scores(rows.X, own)[:, None])
    estimate = _wide_estimate(view, distinct, fit, large.execution)
    return TrainingScores(
        scores, slice(None), own, fit.h[view.owners], estimate, fit.model
    )


def _wide_estimate(
    view: NumericView, rows: Points, fit: OutlierFit, execution: Execution
) -> PlainEstimate:
    """`ise_scorer` needs a density in the user's units, and gets the wide kernels."""
    few = thinned(rows, _MOST_SCORED)
    kernels = Rows(few.X, few.weights, counted=False)
    task = Task(view_sample(view, few.X, kernels), GAUSSIAN, 0, execution)
    return task.estimate(Bandwidth(np.nan_to_num(fit.h[view.owners], nan=1.0)))


def plain_scores(estimate: PlainEstimate) -> TrainingScores:
    draws, index = estimate.independent
    scores = left_out_log_densities(estimate, draws)
    points = Points(scores[:, None], draws.weights, draws.own)
    return TrainingScores(
        points, index, np.arange(len(draws)), estimate.bandwidth.h, estimate
    )


# --------------------------------------------------------------------------------------
# The score below which a row is an outlier.
# `scores` are a table of the left-out scores of the distinct rows.


_ROUNDING = 1e-6  # of a score, which must not flag a row that ties with the threshold
# The share of clean rows that "auto" aims to flag. Real tails are often heavier than
# the fitted one, so this is well below the share that users would mind.
_CLEAN_SHARE = 3e-4
# The tail is measured between these quantiles, where outliers cannot move it.
_TAIL_SHARES = (0.1, 0.25)


def quantile_threshold(scores: Points, n: float, share: float) -> float:
    """That below which this share of the n training rows lie."""
    return scores.in_order().quantiles(np.array([share]), n).item() - 1e-12


def threshold_for_new_rows(scores: Points, n: float, share: float) -> float:
    """That below which this share of new rows will fall."""
    n_draws = scores.effective_size
    if (least := 1 / (n_draws + 1)) > 2 * share:
        warn(
            f"contamination={share:g} is too small for {n_draws:.0f} independent rows: "
            f"about {least:.1%} of new ones will score below them all, and be flagged. "
            f"Fit on {math.ceil(1 / share)} or more, or raise contamination."
        )
    # A new row falls below the k-th of n scores with the chance k / (n + 1). At numpy's
    # default quantile, 5% of 50 rows would flag 6.8% of new ones.
    rank = (share - (0.5 - share) / n_draws) * n - 0.5  # counted from 0
    return quantile_threshold(scores, n, max(rank, 0) / (n - 1)) - _ROUNDING


def tail_threshold(scores: Points, n: float) -> float:
    """From an exponential fit to the low scores: peaks over threshold (Coles 2001).

    Rows where a density is e times lower are about e times rarer, times the growth of
    the volume that they fill. So the scale of the tail is at least 1.
    """
    outer, inner = _TAIL_SHARES
    low, high = scores.in_order().quantiles(np.array(_TAIL_SHARES), n)
    scale = max((high - low) / math.log(inner / outer), 1)
    return float(low - scale * math.log(outer / _CLEAN_SHARE))


# --------------------------------------------------------------------------------------
# How much higher the training rows score than new ones, by cross-validation. A row
# that is left out of the sums still helped to choose the scales and the kernels.

_N_FOLDS = 3  # the fewest whose fits are much like that to all rows
_FEWEST_ROWS = 9


def optimism(
    features: Features, rows: Points, scores: Array, share: float, execution: Execution
) -> float:
    """At the quantile of the `scores` below which this share of the rows lie."""
    if not _FEWEST_ROWS <= len(rows) <= MOST_EM_ROWS:  # of more, few shape the kernels
        return 0.0
    folds = np.empty(len(rows), dtype=np.intp)
    folds[np.argsort(scores.round(6), kind="stable")] = np.arange(len(rows)) % _N_FOLDS
    inside = np.zeros(len(rows))
    outside = np.empty(len(rows))
    for fold in range(_N_FOLDS):
        is_fitted = folds != fold
        table = rows.take(is_fitted)
        table = table.divided_by(table.weights.sum())
        fit = fit_outliers(features, table, execution)
        own = np.full(len(rows), -1)
        own[is_fitted] = np.arange(len(table))
        found = fit.model.scores(rows.X, own)
        found -= np.median(found[is_fitted])  # each fit has a level of its own
        inside[is_fitted] += found[is_fitted] / (_N_FOLDS - 1)
        outside[~is_fitted] = found[~is_fitted]
    high, low = (
        quantile_threshold(replace(rows, X=each[:, None]), len(rows), share)
        for each in (inside, outside)
    )
    # The effect of one row falls as one over their number.
    return max(high - low, 0) * (_N_FOLDS - 1) / _N_FOLDS
