"""The chances of classes: the learner of levels, pooled with the discriminant."""

from dataclasses import replace

import numpy as np

from ..._data.sample import Sample
from ..._model.columns.features import Features, Inputs
from ..._model.columns.typed import TypedColumn
from ..._model.conditional.levels import LevelModel
from ..._sums import Execution
from ..._sums.execution import one_blas_thread
from ..._typing import Array
from ..columns.distinct import distinct_rows
from ..columns.types import OPEN
from ..conditional.importance import importance
from ..conditional.levels import fit_levels
from .discriminant import Discriminant, left_out_chances


def fit_classes(
    features: Features,
    values: Array,
    sample: Sample,
    codes: Array,
    discriminant: Discriminant,
    execution: Execution,
) -> tuple[LevelModel, Array]:
    """With the relevance of each column. Only the classes that occur are levels.

    `values` and `sample` are the same rows, in compact form and as numbers.
    """
    classes, codes = np.unique(codes, return_inverse=True)
    target = TypedColumn("y", "number", classes, None, OPEN, 0.0)
    columns = [*features.typed, target]
    both, index = distinct_rows(np.c_[values, codes], columns, sample.rows)
    rows = replace(both, X=both.X[:, :-1])

    def of_discriminant(chosen: Array) -> Array:
        members = np.flatnonzero(np.isin(index, chosen))
        few = sample.rows.take(members)
        chances = np.empty((len(rows), len(classes)))
        chances[index[members]] = left_out_chances(
            Sample(few, sample.column_names), codes[members], discriminant
        )
        return chances[chosen]

    with one_blas_thread():
        levels = both.X[:, -1].astype(np.intp)
        model = fit_levels(features, rows, levels, execution, [of_discriminant])

        def chances(inputs: Inputs) -> Array:
            return np.exp(model.log_chances(inputs))

        return model, importance(features, rows, model.is_used, chances)
