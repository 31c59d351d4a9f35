"""The three ways to turn a sample into clusters, and to label new rows."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from sklearn.metrics import pairwise_distances_argmin

from ..._core.typing import Array
from ..._core.warnings import FewRowsWarning, held_warnings, warn
from ..._data.points import Points
from ..._density.plain import PlainEstimate
from ..._inference.ascent import climb
from ..._inference.modes import UnivariateModes, are_significant
from .graph import CLUSTER_LEVEL, Partition, least_size, partition_at
from .neighbours import FEWEST_LINKS


class Clusters(NamedTuple):
    """A row gets the label of the anchor that `locate` finds for it by the rule."""

    rule: str
    anchors: Array
    anchor_labels: Array
    centres: Array
    labels: Array


def locate(rule: str, estimate: PlainEstimate, anchors: Array, X: Array) -> Array:
    """The index of each row's anchor: an interval, a training row, or a mode."""
    if rule == "borders":
        return np.searchsorted(anchors, X[:, 0])
    if rule == "nearest row":
        origin = np.median(anchors, axis=0)
        X = estimate.bandwidth.whiten(X - origin).clip(-1e12, 1e12)
        anchors = estimate.bandwidth.whiten(anchors - origin).clip(-1e12, 1e12)
        # scikit-learn has its fast way only for arrays that are laid out by row.
        return pairwise_distances_argmin(*map(np.ascontiguousarray, (X, anchors)))
    modes, reached = climb(estimate, X)
    return _nearest(anchors, modes, estimate.bandwidth.h)[reached]


def by_mean_shift(estimate: PlainEstimate, X: Array, least: float | None) -> Clusters:
    points = estimate.sample.rows.sorted
    # Paths that coincide are followed once, so adding the rows costs little.
    modes, reached = climb(estimate, np.concatenate([points.X, X]))
    own = reached[: len(points)]
    kept, labels = _fold_strays(estimate, points, modes, own, least)
    found = labels[reached[len(points) :]]
    return Clusters("mean shift", modes, labels, modes[kept], found)


def on_a_line(estimate: PlainEstimate, X: Array, least: float | None) -> Clusters:
    points = estimate.sample.rows.sorted
    peaks = UnivariateModes(estimate)
    modes = peaks.modes[are_significant(estimate, peaks, CLUSTER_LEVEL)]
    borders = peaks.lowest_between(modes)
    reached = np.searchsorted(borders, points.x)
    kept, labels = _fold_strays(estimate, points, modes, reached, least)
    found = labels[locate("borders", estimate, borders, X)]
    return Clusters("borders", borders, labels, modes[kept], found)


def on_a_graph(
    estimate: PlainEstimate,
    X: Array,
    least: float | None,
    partition: Partition | None = None,
) -> Clusters:
    """Pass the partition if choosing the bandwidth has made it already."""
    h = estimate.bandwidth.h
    if partition is None:
        partition = partition_at(estimate.sample, h, estimate.execution)
    nodes = partition.nodes
    if len(nodes) > 1 and not (partition.is_usable or np.ptp(partition.peaks)):
        warn(
            FewRowsWarning,
            "No usable scale was found: no kernel covers enough rows to show a valley, "
            "so X is one cluster. Use bandwidth='auto' and more rows, or a number.",
        )
    peaks, reached = np.unique(partition.peaks, return_inverse=True)
    kept, peak_labels = _fold_strays(estimate, nodes, nodes.X[peaks], reached, least)
    estimate.execution.report(
        f"Finding {len(kept)} mode(s), and labelling {len(X):,} rows"
    )
    node_labels = peak_labels[reached]

    def label(rows: Array) -> Array:
        return node_labels[locate("nearest row", estimate, nodes.X, rows)]

    # A wide kernel can lead out of a cluster. Its highest row is then its centre.
    tops = nodes.X[peaks[kept]]
    direct = estimate
    if not estimate.sample.rows.is_large:  # so few paths do not pay for a grid
        direct = replace(
            estimate, execution=replace(estimate.execution, algorithm="exact")
        )
    with held_warnings():  # a rough centre on a flat top changes no label
        modes, index = climb(direct, tops)
    is_at_home = label(modes[index]) == np.arange(len(kept))
    centres = np.where(is_at_home[:, None], modes[index], tops)
    return Clusters("nearest row", nodes.X, node_labels, centres, label(X))


def _fold_strays(
    estimate: PlainEstimate,
    points: Points,
    modes: Array,
    reached: Array,
    least: float | None,
) -> tuple[Array, Array]:
    """Return the modes that keep a cluster, largest first, and every mode's label.

    `reached` is each point's mode. A mode with under the `least` observations joins the
    cluster of the nearest point that belongs to a larger one. By default, a group that
    lies far beyond the other rows needs only a few.
    """
    sample = estimate.sample
    sizes = (sample.n * np.bincount(reached, points.weights, len(modes))).round(7)
    is_kept = sizes >= min(least or least_size(sample.n), sizes.max())
    if least is None:
        draws = np.bincount(reached, points.weights / points.own, len(modes))
        is_kept |= sample.are_far(modes) & (draws >= FEWEST_LINKS)
    members = is_kept[reached]
    owner = reached[members][_nearest(points.X[members], modes, estimate.bandwidth.h)]
    owner[is_kept] = np.flatnonzero(is_kept)
    totals = np.bincount(owner, sizes, len(modes))
    kept = np.argsort(-totals, kind="stable")[: is_kept.sum()]
    labels = np.zeros(len(modes), dtype=np.intp)
    labels[kept] = np.arange(len(kept))
    return kept, labels[owner]


def _nearest(known: Array, X: Array, h: Array) -> Array:
    return KDTree((known - known[0]) / h).query((X - known[0]) / h)[1]
