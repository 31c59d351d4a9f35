"""Labels with more levels than flags, as the mean outcome of each level.

This is target encoding with empirical Bayes shrinkage (Micci-Barreca 2001). A training
row gets the means of the other folds, or it would see its own outcome in them.
"""

from dataclasses import replace

import numpy as np

from ..._core.typing import Array
from ..._data.points import Points
from ..columns.features import MOST_FLAGS, Features

_N_FOLDS = 10  # whose means are nearly as good as those that new rows get


def with_effects(
    features: Features, rows: Points, outcomes: Array
) -> tuple[Features, Points, Array]:
    """`outcomes` (n_rows, k) are those of the distinct rows.

    The rows get a code for each pair of a level and a fold. One of several draws is
    split among the folds, so each row also comes back with the index that it had.
    """
    columns = dict(features.columns)
    large = [
        k
        for k, c in columns.items()
        if not c.is_ordered and len(c.column.levels) > MOST_FLAGS
    ]
    if not large:
        return features, rows, np.arange(len(rows))
    parts = np.rint(rows.weights / rows.own).clip(1, _N_FOLDS).astype(np.intp)
    index = np.repeat(np.arange(len(rows)), parts)
    rows = Points(rows.X[index], (rows.weights / parts)[index], rows.own[index])
    rows = replace(rows, own=np.minimum(rows.own, rows.weights))
    starts = np.random.default_rng(0).integers(_N_FOLDS, size=len(parts))
    folds = 1 + (starts[index] + np.arange(len(index))) % _N_FOLDS
    for k in large:
        x = rows.X[:, list(columns).index(k)]
        levels = columns[k].column.levels
        known = ~np.isnan(x)
        codes = (
            x[known] if levels.dtype == object else np.searchsorted(levels, x[known])
        )
        x[known] = codes + len(levels) * folds[known]
        effects = _shrunken_means(
            x[known].astype(np.intp),
            len(levels),
            rows.take(known),
            outcomes[index[known]],
        )
        columns[k] = replace(
            columns[k], flagged=np.empty(0), shares=np.empty(0), effects=effects
        )
    return Features(columns), rows, index


def _shrunken_means(
    codes: Array, n_levels: int, rows: Points, outcomes: Array
) -> Array:
    """First for new rows, then for each fold, and last for an unknown label."""
    weights = rows.weights / rows.weights.sum()
    offsets = outcomes - weights @ outcomes
    # (n_folds + 1, n_levels, k + 1): the weights and the weighted sums, by fold
    sums = np.zeros(((_N_FOLDS + 1) * n_levels, offsets.shape[1] + 1))
    np.add.at(sums, codes, np.c_[weights, weights[:, None] * offsets])
    sums = sums.reshape(_N_FOLDS + 1, n_levels, -1)
    totals, sums = np.split(sums.sum(axis=0) - sums, [1], axis=2)

    # The analysis of variance says how many rows a level needs to be half believed.
    own = weights @ rows.own / rows.weights.sum()
    variance = weights @ np.vecdot(offsets, offsets)
    explained = np.sum(sums[0] ** 2 / totals[0].clip(1e-300))
    within = (variance - explained) / max(1 - n_levels * own, own)
    between = max(variance - within, 1e-3 * variance, 1e-300)
    effects = sums / (totals + own * max(within / between, 1e-3))
    effects /= np.sqrt(weights @ np.sum(effects[0][codes % n_levels] ** 2, axis=1)) or 1
    return np.vstack([*effects, np.zeros(offsets.shape[1])])
