"""The classifier's three estimates: the discriminant, and the two of a `LevelModel`.

Without the Gaussian process a fit takes 40% of the time, but the Brier score is 4%
worse (benchmarks/classification.py).
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._adaptive.patches.large_table import PILOT_SIZE
from ..._adaptive.patches.layout import Layout, Metric
from ..._adaptive.patches.moments import Moments
from ..._core.arrays import chunks, groups_of, one_blas_thread
from ..._core.typing import Array
from ..._data.boundary import Support
from ..._data.points import Points
from ..._data.rows import Rows
from ..._data.sample import Sample
from ..._data.thinning import thinned, thinned_by_group
from ..._density.mixture.components import Components, with_covariances
from ..._density.plain import PlainEstimate
from ...bandwidth._problem import SelectionProblem
from ..columns.features import Features, Inputs, distinct_rows
from ..columns.inference import OPEN
from ..columns.typed import TypedColumn
from ..conditional.effects import with_effects
from ..conditional.levels import LevelModel, fit_levels
from ..conditional.relevance import importance
from .discriminant import Discriminant, best_discriminant, left_out_chances


class LearnedClasses(NamedTuple):
    discriminant: Discriminant
    kernels: PlainEstimate  # the discriminant's, of all classes together
    model: LevelModel  # whose levels are the classes that occur
    relevance: Array  # of each column


def learn_classes(
    features: Features, values: Array, problem: SelectionProblem, codes: Array
) -> LearnedClasses:
    """`values` are the rows of the problem's sample, in ordinal encoding."""
    sample = problem.sample
    execution = problem.execution
    discriminant = best_discriminant(sample, codes, execution)
    classes, codes = np.unique(codes, return_inverse=True)
    target = TypedColumn("y", "number", classes, None, OPEN, 0.0)
    columns = [*features.typed, target]
    both, index = distinct_rows(np.c_[values, codes], columns, sample.rows)
    indicators = both.X[:, -1:] == np.arange(len(classes))
    features, rows, origins = with_effects(
        features, replace(both, X=both.X[:, :-1]), indicators
    )

    def of_discriminant(chosen: Array) -> Array:
        members = np.flatnonzero(np.isin(index, origins[chosen]))
        few = sample.rows.take(members)
        chances = np.empty((len(both), len(classes)))
        chances[index[members]] = left_out_chances(
            Sample(few, sample.column_names), codes[members], discriminant
        )
        return chances[origins[chosen]]

    with one_blas_thread():
        levels = both.X[origins, -1].astype(np.intp)
        model = fit_levels(features, rows, levels, execution, of_discriminant)

        def chances(inputs: Inputs) -> Array:
            return np.exp(model.log_chances(inputs))

        relevance = importance(features, rows, model.is_used, chances)
    drawn_in = replace(sample, rows=sample.rows.moved(discriminant.centres))
    kernels = replace(problem, sample=drawn_in).estimate(discriminant.bandwidth)
    return LearnedClasses(discriminant, kernels, model, relevance)


# --------------------------------------------------------------------------------------
# The kernels of a classifier's discriminant, shared by patches within each class.


_EVENLY = 0.25  # of the patches go to all classes alike, so that a rare one gets some


def patches_by_class(
    pooled: PlainEstimate, codes: Array, most: int
) -> dict[int, Components]:
    """As `split_by_class`. Each patch has the moments of the kernels of its rows."""
    rows = pooled.sample.rows
    points = Points(rows.X, rows.weights, rows.weights)
    groups = groups_of(codes)
    found = {}
    for members in groups:
        of_class = points.take(members)
        share = _EVENLY / len(groups) + (1 - _EVENLY) * len(members) / len(codes)
        of_class = of_class.divided_by(of_class.weights.sum())
        found[int(codes[members[0]])] = _patches(
            pooled, of_class, int(share * most) or 1
        )
    return found


def _patches(pooled: PlainEstimate, rows: Points, most: int) -> Components:
    bandwidth = pooled.bandwidth
    no_codes = np.empty((len(rows), 0), dtype=np.intp)
    pilot = thinned(rows, PILOT_SIZE)
    layout = Layout.of(
        Metric(bandwidth, ()), pilot.X, no_codes[: len(pilot)], pilot.weights, most
    )
    rng = np.random.default_rng(0)
    keys = [layout.keys(rows.X[k], no_codes[k], rng) for k in chunks(len(rows))]
    weights = np.array(rows.weights)
    summed = Moments.of_rows(np.concatenate(keys), weights, rows.X, no_codes, [])
    patches = layout.within_limit(summed)
    points = Points(patches.means, patches.weights, patches.weights)
    like = Components(points, bandwidth, Support(), pooled.execution)
    return with_covariances(like, patches.covariances + bandwidth.matrix)


def thinned_classes(
    pooled: PlainEstimate, codes: Array, most: int
) -> tuple[PlainEstimate, Array]:
    """The sample of the rows that is kept beside the patches, and its classes."""
    rows = pooled.sample.rows
    few, index = thinned_by_group(
        Points(rows.X, rows.weights, rows.weights), codes, most
    )
    sample = replace(pooled.sample, rows=Rows(few.X, few.weights, counted=False))
    return replace(pooled, sample=sample), codes[index]
