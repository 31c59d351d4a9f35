"""The classifier's three estimates: the discriminant, a trend and the neighbours."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._data.sample import Sample
from ..._model.columns.features import Features, Inputs
from ..._model.columns.typed import TypedColumn
from ..._model.conditional.levels import LevelModel
from ..._model.plain import PlainEstimate
from ..._sums.execution import one_blas_thread
from ..._typing import Array
from ..columns.distinct import distinct_rows
from ..columns.types import OPEN
from ..conditional.importance import importance
from ..conditional.levels import fit_levels
from ..task import Task
from .discriminant import Discriminant, best_discriminant, left_out_chances


class LearnedClasses(NamedTuple):
    discriminant: Discriminant
    kernels: PlainEstimate  # the discriminant's, of all classes together
    model: LevelModel  # whose levels are the classes that occur
    relevance: Array  # of each column


def learn_classes(
    features: Features, values: Array, task: Task, codes: Array
) -> LearnedClasses:
    """`values` are the rows of the task's sample, in compact form."""
    sample = task.sample
    execution = task.execution
    discriminant = best_discriminant(sample, codes, execution)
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

        relevance = importance(features, rows, model.is_used, chances)
    drawn_in = replace(sample, rows=sample.rows.moved(discriminant.centres))
    kernels = replace(task, sample=drawn_in).estimate(discriminant.bandwidth)
    return LearnedClasses(discriminant, kernels, model, relevance)
