"""From typed columns and a numeric target to its conditional distribution."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._data.points import Table
from ..._data.rows import Rows
from ..._data.thinning import thinned
from ..._frames.raw import RawColumn
from ..._model.conditional.estimate import ConditionalEstimate
from ..._model.features import Features, Inputs
from ..._model.tabular.column import TypedColumn
from ..._sums import Execution
from ..._sums.execution import one_blas_thread
from ..._typing import Array
from ..features import distinct_rows
from .levels import fit_levels
from .numbers import fit_numbers

_N_PROBES = 200  # rows, which give a relevance to about 10%
_PROBED_QUANTILES = np.array([0.05, 0.25, 0.5, 0.75, 0.95])


def fit_conditional(
    features: Features,
    values: Array,
    target: TypedColumn,
    y: RawColumn,
    weights: Rows,
    execution: Execution,
) -> tuple[ConditionalEstimate, Array]:
    """With the relevance of each of the features' columns."""
    columns = [*(each.column for each in features.columns.values()), target]
    both = distinct_rows(np.c_[values, y.values], columns, weights)[0]
    rows = replace(both, X=both.X[:, :-1])
    codes, positions, _ = target.encode(replace(y, values=both.X[:, -1]))
    levels = None
    numbers = None
    with one_blas_thread():
        if target.n_codes > 1:
            levels = fit_levels(features, rows, codes.astype(np.intp), execution)
        if target.axis:
            is_ordinary = ~np.isnan(positions)
            ordinary = rows.take(is_ordinary)
            ordinary = ordinary.divided_by(ordinary.weights.sum())
            numbers = fit_numbers(
                features, target, ordinary, positions[is_ordinary], execution
            )
        estimate = ConditionalEstimate(features, target, levels, numbers)

        def summary(inputs: Inputs) -> Array:
            prediction = estimate.at(inputs)
            return np.c_[prediction.mean(), prediction.quantiles(_PROBED_QUANTILES)]

        return estimate, relevance(features, rows, estimate.is_used, summary)


def relevance(
    features: Features, rows: Table, is_used: Array, predict: Callable[[Inputs], Array]
) -> Array:
    """Each column's share in how far predictions move when it is shuffled.

    This is the permutation importance of Breiman (2001), without the true outcomes.
    """
    probes = thinned(rows, _N_PROBES)
    inputs = features.expand(probes.X)
    order = np.random.default_rng(0).permutation(len(probes))
    before = predict(inputs)
    changes = np.zeros(len(features.columns))
    for k in np.unique(features.owners[is_used]):
        shuffled = probes.X.copy()
        shuffled[:, k] = probes.X[order, k]
        moves = np.abs(predict(features.expand(shuffled)) - before)
        changes[k] = probes.weights @ moves.mean(axis=1)
    return changes / (changes.sum() or 1)
