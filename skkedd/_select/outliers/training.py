"""The left-out scores of the training rows, by the learned model or by a plain sum."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._arrays import row_ranks
from ..._data.points import Table
from ..._data.repeats import independent_rows
from ..._data.rows import Rows
from ..._model.bandwidth import Bandwidth
from ..._model.numeric_view import NumericView
from ..._model.outliers.model import OutlierModel
from ..._model.outliers.pool import View
from ..._model.plain import PlainEstimate
from ..._model.tabular.mixture import MixedComponents
from ..._queries.outliers import left_out_log_densities
from ..._sums import Execution
from ..._typing import Array
from ...kernels._gaussian import GAUSSIAN
from ..features import distinct_rows
from ..numeric_view import view_sample
from ..task import Task
from .fit import fit_outliers, with_probes
from .optimism import optimism


class Training(NamedTuple):
    scores: Table  # of the distinct rows, with their weights
    places: Array  # for each training row, its place among those
    own: Array  # for each distinct row, the index of its kernel, or -1
    h: Array  # for the columns in view
    estimate: PlainEstimate
    model: OutlierModel | None = None
    # From a share of the rows, to how much lower new rows score at that quantile.
    optimism: Callable[[float], float] = lambda share: 0.0


def learned_scores(
    view: NumericView, values: Array, weights: Rows, most: int, execution: Execution
) -> Training:
    features = view.features
    rows, index = distinct_rows(values, features.typed, weights)
    fit = fit_outliers(features, rows, most, execution)
    execution.report(f"Scoring {len(rows):,} rows")
    scores = fit.model.scores(rows.X, fit.own)

    # `ise_scorer` needs a density in the user's units, and gets the wide kernels.
    h = fit.h[view.owners]
    kernels = Rows(fit.kernels.X, fit.kernels.weights, counted=False)
    task = Task(view_sample(view, kernels.X, kernels), GAUSSIAN, 0, execution)
    estimate = task.estimate(Bandwidth(np.nan_to_num(h, nan=1.0)))
    gain = partial(optimism, features, rows, scores, execution=execution)
    table = replace(rows, X=scores[:, None])
    return Training(table, index, fit.own, h, estimate, fit.model, gain)


def plain_scores(estimate: PlainEstimate) -> Training:
    draws = independent_rows(estimate.sample)
    scores = left_out_log_densities(estimate, draws)
    table = Table(scores[:, None], draws.weights, draws.own)
    index = row_ranks(estimate.sample.rows.X)
    return Training(table, index, np.arange(len(draws)), estimate.bandwidth.h, estimate)


def plain_surprises(
    estimate: PlainEstimate, X: Array, own: Array | None, masks: Array
) -> Array:
    """As `Pool.rises`, for a plain estimate."""
    draws = independent_rows(estimate.sample)
    components = replace(estimate.components, table=draws)
    kernels = MixedComponents(components, np.empty((len(draws), 0), np.intp), ())
    pool = with_probes((View((kernels,), np.ones(1)),), draws)
    return pool.rises(X.clip(-1e100, 1e100), own, masks)
