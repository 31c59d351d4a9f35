"""The kernels of a classifier's discriminant, shared by patches within each class."""

from dataclasses import replace

import numpy as np

from ..._arrays import chunks, groups_of
from ..._data.patches.moments import Moments
from ..._data.points import Table
from ..._data.rows import Rows
from ..._data.support import Support
from ..._data.thinning import thinned, thinned_by_group
from ..._model.components import Components
from ..._model.patches import with_covariances
from ..._model.plain import PlainEstimate
from ..._streaming.pilot import PILOT_SIZE
from ..._typing import Array
from ..patches.layout import Layout, Metric

_EVENLY = 0.25  # of the patches go to all classes alike, so that a rare one gets some


def patches_by_class(
    pooled: PlainEstimate, codes: Array, most: int
) -> dict[int, Components]:
    """As `split_by_class`. Each patch has the moments of the kernels of its rows."""
    rows = pooled.sample.rows
    table = Table(rows.X, rows.weights, rows.weights)
    groups = groups_of(codes)
    found = {}
    for members in groups:
        of_class = table.take(members)
        share = _EVENLY / len(groups) + (1 - _EVENLY) * len(members) / len(codes)
        of_class = of_class.divided_by(of_class.weights.sum())
        found[int(codes[members[0]])] = _patches(
            pooled, of_class, int(share * most) or 1
        )
    return found


def _patches(pooled: PlainEstimate, rows: Table, most: int) -> Components:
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
    table = Table(patches.means, patches.weights, patches.weights)
    like = Components(table, bandwidth, Support(), pooled.execution)
    return with_covariances(like, patches.covariances + bandwidth.matrix)


def thinned_classes(
    pooled: PlainEstimate, codes: Array, most: int
) -> tuple[PlainEstimate, Array]:
    """The sample of the rows that is kept beside the patches, and its classes."""
    rows = pooled.sample.rows
    few, index = thinned_by_group(
        Table(rows.X, rows.weights, rows.weights), codes, most
    )
    sample = replace(pooled.sample, rows=Rows(few.X, few.weights, counted=False))
    return replace(pooled, sample=sample), codes[index]
