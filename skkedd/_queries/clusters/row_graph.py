"""Clusters as the peaks of a leave-one-out density on a graph of the rows.

With many features, every row is a mode of the usual estimate, as its own kernel
outweighs all others. Left out, it no longer hides the shape.
"""

import math
from typing import NamedTuple

import numpy as np
from sklearn.metrics import euclidean_distances

from ..._data.points import Table
from ..._data.repeats import independent_rows
from ..._data.sample import Sample
from ..._data.thinning import neutral_order, thinned
from ..._sums import Execution
from ..._sums.table.gaussian import GaussianSums
from ..._sums.table.tiles import GaussianKernels, LeftOut
from ..._typing import Array
from ..peaks.counts import heights_and_counts
from ..peaks.merge_tree import Meeting, least_drop, neighbour_edges, real_peaks
from .line_test import are_apart

CLUSTER_LEVEL = 0.95
# Several scales are tried, and in a thin cloud every path must cross the lowest chance
# dip. At 0.95, one such cloud in seven would split (benchmarks/clustering.py).
_DROP_LEVEL = 0.99
_MOST_NODES = 3000  # all their pairs are held at once
_LEAP = 3.0  # in bandwidths, the length of an edge whose ends hardly share a kernel


class Partition(NamedTuple):
    nodes: Table
    peaks: Array  # for each node, the node at the top of its cluster
    is_usable: bool  # whether any valley could have been significant


def graph_nodes(sample: Sample) -> Table:
    """The distinct rows, thinned if they are many, in an order that no column sets."""
    rows = thinned(independent_rows(sample), _MOST_NODES)
    order = neutral_order(rows.X)
    return Table(rows.X[order], rows.weights[order], rows.own[order])


def rounding_steps(sample: Sample) -> Array:
    """Those of each column. A 0/1 column has none, as its values are groups."""
    ties = (sample.column(k).ties for k in range(sample.n_features))
    return np.array([0.0 if each.n_values else each.resolution for each in ties])


class RowGraph:
    """Rows, each joined to its near neighbours. `steps` are those of their rounding."""

    def __init__(
        self, nodes: Table, scales: Array, steps: Array, execution: Execution
    ) -> None:
        self.nodes = nodes
        Z = (nodes.X - np.median(nodes.X, axis=0)) / scales
        Z = Z.clip(-1e9, 1e9)  # so that squares fit in a float32
        self.standardised = Table(Z, nodes.weights, nodes.own)
        self._steps = steps / scales
        self._execution = execution
        squares = euclidean_distances(Z, squared=True).astype(np.float32)
        self._edges = neighbour_edges(squares)
        self._lengths = np.sqrt(squares[tuple(self._edges)])

    def partition(self, h: float) -> Partition:
        """At a bandwidth that is this multiple of the scales."""
        table = self.standardised
        n = table.effective_size
        own_rows = LeftOut.own_rows(table, np.arange(len(table)))
        heights, counts = heights_and_counts(
            table, h, table.X, self._execution, own_rows
        )
        # Of two clusters, the lower has at most half of the observations.
        is_usable = bool(
            np.isfinite(least_drop(np.minimum(counts, n / 2), n, CLUSTER_LEVEL)).any()
        )
        if len(table) == 1:
            return Partition(self.nodes, np.zeros(1, dtype=np.intp), is_usable)
        # Where edges are short beside the kernel, its heights show every valley. The
        # line is kept out of those places, as it would cut a ring in two.
        is_sparse = np.median(self._lengths) > h
        is_long = self._lengths > (h / _LEAP if is_sparse else h * _LEAP)

        def line_shows_valley(meeting: Meeting) -> bool:
            return is_long[meeting.edge] and are_apart(table, self._steps, meeting)

        drops = least_drop(counts, n, _DROP_LEVEL, 2)
        middles = self._heights_halfway(h)
        peaks = real_peaks(heights, drops, self._edges, middles, line_shows_valley)
        return Partition(self.nodes, peaks, is_usable)

    def _heights_halfway(self, h: float) -> Array:
        """At the middle of each edge, without the two rows at its ends."""
        table = self.standardised
        sums = GaussianSums(
            GaussianKernels.of(table.X, table.weights, h), self._execution
        )
        middles = table.X[self._edges].mean(axis=0)
        return sums.log_totals(middles, LeftOut.own_rows(table, self._edges.T))


def partition_at(sample: Sample, h: Array, execution: Execution) -> Partition:
    graph = RowGraph(graph_nodes(sample), h, rounding_steps(sample), execution)
    return graph.partition(1.0)


def least_size(n: float) -> float:
    """The default for the fewest observations in a cluster."""
    return max(math.sqrt(n) / 2, 3)
