"""The bandwidth that shows the most clusters."""

import math
from dataclasses import replace

import numpy as np

from ..._core.parameters import check_width
from ..._core.typing import Array
from ..._data.points import best_split
from ..._data.sample import Sample
from ..._sums.execution import Execution
from .graph import (
    CLUSTER_LEVEL,
    Partition,
    least_size,
    rounding_steps,
)
from .neighbours import NeighbourGraph, observations
from .valleys import bounded_intervals

# Columns whose scales lie within this factor are taken to have one unit, as map
# coordinates do. Scaling each alone would distort their clusters.
_ONE_UNIT = 4.0
_MOST_FEATURES = 5000  # as many as a selector takes
_FEWEST_NODES = 8  # with fewer, no gap is rarer than chance


def best_partition(sample: Sample, execution: Execution) -> tuple[Array, Partition]:
    """A typical bandwidth and the clusters, at the widest scale that shows the most."""
    check_width(sample.n_features, _MOST_FEATURES, " Or give numbers as the bandwidth.")
    sample.check_selectable(allows_constant=True)
    scales = scales_within_groups(sample, CLUSTER_LEVEL)
    # A column of two values has no unit to share.
    has_unit = np.array([len(np.unique(x)) > 2 for x in sample.rows.X.T])
    if has_unit.any() and scales[has_unit].max() <= _ONE_UNIT * scales[has_unit].min():
        scales[has_unit] = scales[has_unit].mean()
    steps = rounding_steps(sample)
    nodes = observations(sample, steps)
    is_usable = len(nodes) >= _FEWEST_NODES
    whole = Partition(nodes, np.zeros(len(nodes), dtype=np.intp), is_usable)
    if not is_usable:
        execution.report("Too few rows for a valley: 1 cluster(s)")
        return scales, whole

    Z = ((nodes.X - np.median(nodes.X, axis=0)) / scales).clip(-1e6, 1e6)
    least_share = least_size(sample.n) / sample.n
    graph = NeighbourGraph(replace(nodes, X=Z), steps / scales, least_share, execution)
    found = execution.quiet.map(graph.peaks, [(k,) for k in graph.counts[::-1]])
    counts = [
        count_clusters(whole._replace(peaks=each.tops), sample.n) for each in found
    ]
    for k, count in enumerate(counts, 1):
        execution.report(f"Scale {k} of {len(counts)}: {count} cluster(s)")
    best = found[np.argmax(counts)]
    # A Gaussian whose rows lie that far from its centre; but of some width, for ties.
    h = scales * max(best.radius, 1e-3) / math.sqrt(len(scales))
    are_real = any(each.are_real for each in found)
    return h, whole._replace(peaks=best.tops) if are_real else whole


def count_clusters(partition: Partition, n: float) -> int:
    """Without those that are too small."""
    sizes = n * np.bincount(partition.peaks, partition.nodes.weights)
    return max(int(np.sum(sizes >= least_size(n))), 1)


# --------------------------------------------------------------------------------------
# The scale of each column for clustering: its spread within its plain groups.
# A gap adds to the whole spread of its column, and so would hide itself.


# A gap is plain if the groups keep less of the deviation than the halves of a uniform
# column do. Two normal groups are then 3.5 deviations apart.
_PLAIN_SHARE = 0.5


def scales_within_groups(sample: Sample, level: float) -> Array:
    """`level` is that at which the valleys of all the columns together are real."""
    scales = sample.column_scales
    for k in np.flatnonzero(~sample.is_constant).tolist():
        column = sample.column(k)
        low, high, within = _two_means(column)
        if 0 < within < _PLAIN_SHARE * scales[k]:
            intervals = bounded_intervals(column, 1 - (1 - level) / len(scales))
            if intervals.show_valley(low, high, np.inf):
                scales[k] = within
    return scales


def _two_means(column: Sample) -> tuple[float, float, float]:
    """The means of the best two groups, and the deviation within them."""
    points = column.scale.inner.merged()
    if len(points) < 4:
        return 0.0, 0.0, 0.0
    weights = points.weights / points.weights.sum()
    centre = weights @ points.x
    offsets = points.x - centre
    last, low, high, _ = best_split(offsets, weights)
    residuals = offsets - np.where(np.arange(len(points)) <= last, low, high)
    return centre + low, centre + high, math.sqrt(weights @ residuals**2)
