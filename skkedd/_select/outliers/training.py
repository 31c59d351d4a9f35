"""The left-out scores of the training rows, by the learned model or by a plain sum."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._arrays import row_ranks
from ..._data.patches.lots import row_lots
from ..._data.points import Table, is_uniform
from ..._data.repeats import Repeats, independent_rows
from ..._data.rows import Rows
from ..._data.thinning import thinned
from ..._model.bandwidth import Bandwidth
from ..._model.columns.numeric_view import NumericView
from ..._model.outliers.model import OutlierModel
from ..._model.plain import PlainEstimate
from ..._queries.outliers import left_out_log_densities, scores_of_new_rows
from ..._queries.thresholds import (
    quantile_threshold,
    tail_threshold,
    threshold_for_new_rows,
)
from ..._streaming.large import LargeTable
from ..._sums import Execution
from ..._typing import Array
from ...kernels._gaussian import GAUSSIAN
from ..columns.distinct import distinct_rows
from ..columns.numeric_view import view_sample
from ..task import Task
from .fit import OutlierFit, fit_outliers
from .optimism import optimism
from .patches import fit_outlier_patches, halves_of

_MOST_SCORED = 3500  # kernels of the estimate that `ise_scorer` gets


class TrainingScores(NamedTuple):
    scores: Table  # of the distinct rows, with their weights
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
    table = replace(rows, X=scores[:, None])
    estimate = _wide_estimate(view, rows, fit, execution)
    return TrainingScores(
        table, index, own, fit.h[view.owners], estimate, fit.model, gain
    )


def patch_scores(
    view: NumericView, pilot: Rows, rows: Rows, large: LargeTable
) -> TrainingScores | None:
    """Both are in compact form. None means that each row should get a kernel."""
    distinct = distinct_rows(pilot.X, view.features.typed, pilot)[0]
    lots = row_lots(rows.X)
    repeats, draws = Repeats.of(lots, rows, distinct)
    table = Table(rows.X, rows.weights, rows.weights / draws).divided_by(rows.total)
    own = halves_of(lots)
    del lots, draws  # each is as large as a column
    weights = None if is_uniform(rows.weights) else rows.weights * rows.weight_unit
    large = replace(
        large, X=rows.X, sample_weight=weights, pilot=replace(large.pilot, X=pilot.X)
    )
    fit = fit_outlier_patches(view.features, distinct, table, repeats, large)
    if fit is None:
        return None
    large.execution.report(f"Scoring {len(table):,} rows")
    scores = replace(table, X=fit.model.scores(rows.X, own)[:, None])
    estimate = _wide_estimate(view, distinct, fit, large.execution)
    return TrainingScores(
        scores, slice(None), own, fit.h[view.owners], estimate, fit.model
    )


def _wide_estimate(
    view: NumericView, rows: Table, fit: OutlierFit, execution: Execution
) -> PlainEstimate:
    """`ise_scorer` needs a density in the user's units, and gets the wide kernels."""
    few = thinned(rows, _MOST_SCORED)
    kernels = Rows(few.X, few.weights, counted=False)
    task = Task(view_sample(view, few.X, kernels), GAUSSIAN, 0, execution)
    return task.estimate(Bandwidth(np.nan_to_num(fit.h[view.owners], nan=1.0)))


def plain_scores(estimate: PlainEstimate) -> TrainingScores:
    draws = independent_rows(estimate.sample)
    scores = left_out_log_densities(estimate, draws)
    table = Table(scores[:, None], draws.weights, draws.own)
    index = row_ranks(estimate.sample.rows.X)
    return TrainingScores(
        table, index, np.arange(len(draws)), estimate.bandwidth.h, estimate
    )
