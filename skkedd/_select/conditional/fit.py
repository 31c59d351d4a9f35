"""From typed columns and a numeric target to its conditional distribution."""

from dataclasses import replace

import numpy as np

from ..._data.rows import Rows
from ..._frames.raw import RawColumn
from ..._model.columns.features import Features, Inputs
from ..._model.columns.typed import TypedColumn
from ..._model.conditional.estimate import ConditionalEstimate
from ..._sums import Execution
from ..._sums.execution import one_blas_thread
from ..._typing import Array
from ..columns.distinct import distinct_rows
from .importance import importance
from .levels import fit_levels
from .numbers import fit_numbers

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
    columns = [*features.typed, target]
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

        return estimate, importance(features, rows, estimate.is_used, summary)
