"""How much higher the training rows score than new ones, by cross-validation.

A row that is left out of the sums still helped to choose the scales and the kernels.
With many columns, a threshold from such scores would flag twice the share asked for.
"""

from dataclasses import replace

import numpy as np

from ..._data.points import Table
from ..._model.columns.features import Features
from ..._queries.thresholds import quantile_threshold
from ..._sums import Execution
from ..._typing import Array
from ..mixture.search import MOST_EM_ROWS
from .fit import fit_outliers

_N_FOLDS = 3  # the fewest whose fits are much like that to all rows
_FEWEST_ROWS = 9


def optimism(
    features: Features, rows: Table, scores: Array, share: float, execution: Execution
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
