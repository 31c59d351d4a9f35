"""Clusters at one given bandwidth, as the peaks of a density on a graph of the rows.

With many features, every row is a mode of the usual estimate, as its own kernel
outweighs all others. Left out, it no longer hides the shape.
"""

import math
from typing import NamedTuple

import numpy as np
from sklearn.metrics import euclidean_distances

from ..._core.typing import Array
from ..._data.points import Points
from ..._data.repeats import independent_rows, without_resampling
from ..._data.rows import Rows
from ..._data.sample import Sample
from ..._data.thinning import neutral_order, thinned
from ..._inference.merge_tree import (
    Meeting,
    heights_and_counts,
    least_drop,
    neighbour_edges,
    real_peaks,
)
from ..._sums.execution import Execution
from ..._sums.multivariate.blocks import GaussianSums
from ..._sums.multivariate.tiles import GaussianKernels, LeftOut
from .valleys import bounded_intervals

CLUSTER_LEVEL = 0.95
# In a thin cloud every path must cross the lowest chance dip. At 0.95, one such cloud
# in seven would split (benchmarks/clustering.py).
_DROP_LEVEL = 0.99
_MOST_NODES = 3000  # all their pairs are held at once
_LEAP = 3.0  # in bandwidths, the length of an edge whose ends hardly share a kernel


class Partition(NamedTuple):
    nodes: Points
    peaks: Array  # for each node, the node at the top of its cluster
    is_usable: bool  # whether any valley could have been significant


def graph_nodes(sample: Sample) -> Points:
    """The distinct rows, thinned if they are many, in an order that no column sets."""
    rows = thinned(without_resampling(independent_rows(sample)), _MOST_NODES)
    order = neutral_order(rows.X)
    return Points(rows.X[order], rows.weights[order], rows.own[order])


def rounding_steps(sample: Sample) -> Array:
    """Those of each column. A 0/1 column has none, as its values are groups."""
    ties = (sample.column(k).ties for k in range(sample.n_features))
    return np.array([0.0 if each.n_values else each.resolution for each in ties])


class RowGraph:
    """Rows, each joined to its near neighbours. `steps` are those of their rounding."""

    def __init__(
        self, nodes: Points, scales: Array, steps: Array, execution: Execution
    ) -> None:
        self.nodes = nodes
        Z = (nodes.X - np.median(nodes.X, axis=0)) / scales
        Z = Z.clip(-1e9, 1e9)  # so that squares fit in a float32
        self.standardised = Points(Z, nodes.weights, nodes.own)
        self._steps = steps / scales
        self._execution = execution
        squares = euclidean_distances(Z, squared=True).astype(np.float32)
        self._edges = neighbour_edges(squares)
        self._lengths = np.sqrt(squares[tuple(self._edges)])

    def partition(self, h: float) -> Partition:
        """At a bandwidth that is this multiple of the scales."""
        points = self.standardised
        n = points.effective_size
        own_rows = LeftOut.own_rows(points, np.arange(len(points)))
        heights, counts = heights_and_counts(
            points, h, points.X, self._execution, own_rows
        )
        # Of two clusters, the lower has at most half of the observations.
        is_usable = bool(
            np.isfinite(least_drop(np.minimum(counts, n / 2), n, CLUSTER_LEVEL)).any()
        )
        if len(points) == 1:
            return Partition(self.nodes, np.zeros(1, dtype=np.intp), is_usable)
        # Where edges are short beside the kernel, its heights show every valley. The
        # line is kept out of those places, as it would cut a ring in two.
        is_sparse = np.median(self._lengths) > h
        is_long = self._lengths > (h / _LEAP if is_sparse else h * _LEAP)

        def line_shows_valley(meeting: Meeting) -> bool:
            return is_long[meeting.edge] and are_apart(points, self._steps, meeting)

        drops = least_drop(counts, n, _DROP_LEVEL, 2)
        middles = self._heights_halfway(h)
        peaks = real_peaks(heights, drops, self._edges, middles, line_shows_valley)
        return Partition(self.nodes, peaks, is_usable)

    def _heights_halfway(self, h: float) -> Array:
        """At the middle of each edge, without the two rows at its ends."""
        points = self.standardised
        sums = GaussianSums(
            GaussianKernels.of(points.X, points.weights, h), self._execution
        )
        middles = points.X[self._edges].mean(axis=0)
        return sums.log_totals(middles, LeftOut.own_rows(points, self._edges.T))


def partition_at(sample: Sample, h: Array, execution: Execution) -> Partition:
    graph = RowGraph(graph_nodes(sample), h, rounding_steps(sample), execution)
    return graph.partition(1.0)


def least_size(n: float) -> float:
    """The default for the fewest observations in a cluster."""
    return max(math.sqrt(n) / 2, 3)


# --------------------------------------------------------------------------------------
# Whether the rows show a valley along the line between two groups of them.
# With many features, a kernel covers too few rows to show a valley, while a
# projection counts them all. Only the rows in a convex region around the line take
# part. A normal, uniform or other log-concave cloud then gives a projection with one
# mode (Prékopa 1973). The two groups alone could give two modes by their mere shape.


# The test of a valley is made for flat densities, and a projection is far from flat. So
# this chance splits about 1 single cloud in 50 (benchmarks/clustering.py).
_CHANCE = 0.2
_FEWEST_IN_A_BASIN = 6  # rows; fewer cannot show a valley
_SHARE_INSIDE = 0.9  # of the two groups, so that no stray row widens the cylinder


def are_apart(
    points: Points, steps: Array, meeting: Meeting, chance: float = _CHANCE
) -> bool:
    """`steps` are those of each column's rounding."""
    groups = meeting.groups
    first = np.flatnonzero(groups == meeting.low)
    second = np.flatnonzero(groups == meeting.high)
    if min(len(first), len(second)) < 2:
        return False
    start = _mean(points, first)
    axis = _mean(points, second) - start
    length = np.linalg.norm(axis)
    if not length:
        return False
    centred = Points(points.X - start, points.weights, points.own)
    is_inside = _near_the_line(centred, axis, groups, np.append(first, second))
    if is_inside.sum() < 4:
        return False

    # A difference of mean squared distances is a projection onto the line.
    places = (_mean_squares(points, first) - _mean_squares(points, second)) / (
        2 * length
    )
    # Rounded columns would show their lattice as valleys, so each place is blurred.
    blur = np.linalg.norm(steps * axis) / length
    places += blur * np.random.default_rng(0).uniform(-0.5, 0.5, len(places))

    # Bonferroni's bound allows for all basins, and for all places of so small a group.
    n_basins = np.count_nonzero(np.bincount(meeting.basins) >= _FEWEST_IN_A_BASIN)
    share = min(points.weights[first].sum(), points.weights[second].sum())
    level = 1 - chance / max(n_basins, 1 / share)
    rows = Rows(places[is_inside, None], points.weights[is_inside], counted=False)
    intervals = bounded_intervals(Sample(rows, ("",)), level)
    low = np.median(places[first])
    high = np.median(places[second])
    return intervals.show_valley(low, high, np.inf)


def _near_the_line(points: Points, axis: Array, groups: Array, members: Array) -> Array:
    """Which rows lie in a cylinder about the line from 0 to `axis`.

    Third groups would fill the valley, so each is cut off halfway to the line.
    """
    X = points.X  # (n_rows, d)
    across = np.vecdot(X, X) - (X @ axis) ** 2 / (axis @ axis)
    is_in_cylinder = across <= np.quantile(across[members], _SHARE_INSIDE) + 1e-9
    thirds = np.setdiff1d(groups, groups[members])
    weights = (groups == thirds[:, None]) * points.weights  # (n_thirds, n_rows)
    means = weights @ X / weights.sum(axis=1, keepdims=True)  # (n_thirds, d)
    on_line = np.outer(np.clip(means @ axis / (axis @ axis), 0, 1), axis)
    halfway = np.vecdot(means - on_line, means + on_line) / 2
    return is_in_cylinder & np.all(halfway >= X @ (means - on_line).T, axis=1)


def _mean(points: Points, group: Array) -> Array:
    return np.average(points.X[group], axis=0, weights=points.weights[group])


def _mean_squares(points: Points, group: Array) -> Array:
    """Each row's mean squared distance from the other rows of a group."""
    offsets = points.X - _mean(points, group)
    squares = np.vecdot(offsets, offsets)
    weights = points.weights[group]
    squares += np.average(squares[group], weights=weights)
    # A row that counted its own distance of 0 would pull the line its way.
    squares[group] *= weights.sum() / (weights.sum() - weights)
    return squares
