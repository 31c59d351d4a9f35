"""Clusters as the peaks of a leave-one-out density on a graph of the rows.

With many features, every row is a mode of the usual estimate, as its own kernel
outweighs all others. Left out, it no longer hides the shape.
"""

import math
from typing import NamedTuple

import numpy as np
from sklearn.metrics import euclidean_distances

from ..._data.points import Points, Table
from ..._data.repeats import independent_rows
from ..._data.rows import Rows
from ..._data.sample import Sample
from ..._data.thinning import thinned
from ..._sums import Execution
from ..._sums.table.gaussian import GaussianSums
from ..._sums.table.tiles import GaussianKernels, LeftOut
from ..._typing import Array
from ..peaks.counts import heights_and_counts
from ..peaks.merge_tree import least_drop, neighbour_edges, real_peaks
from ..peaks.valleys import bounded_intervals
from .normality import looks_normal

LEVEL = 0.95
_MOST_NODES = 3000  # all their pairs are held at once
# The test along a line is made for flat densities. Rounded peaks give fewer false
# valleys, so a lower level pays (benchmarks/clustering.py).
_LINE_LEVEL = 0.85


class Partition(NamedTuple):
    nodes: Points
    peaks: Array  # for each node, the node at the top of its cluster
    is_usable: bool  # whether any valley could have been significant


class RowGraph:
    """Distinct rows, thinned if they are many, each joined to its near neighbours."""

    def __init__(self, sample: Sample, scales: Array, execution: Execution) -> None:
        self.nodes = thinned(independent_rows(sample), _MOST_NODES)
        Z = (self.nodes.X - np.median(self.nodes.X, axis=0)) / scales
        Z = Z.clip(-1e9, 1e9)  # so that squares fit in a float32
        self.standardised = Table(Z, self.nodes.weights, self.nodes.own)
        self._execution = execution
        self._squares = euclidean_distances(Z, squared=True).astype(np.float32)
        self._edges = neighbour_edges(self._squares)
        self._is_normal = np.ptp(self.nodes.weights) == 0 and looks_normal(Z)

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
            np.isfinite(least_drop(np.minimum(counts, n / 2), n, LEVEL)).any()
        )
        if self._is_normal or len(table) == 1:
            return Partition(
                self.nodes, np.full(len(table), heights.argmax()), is_usable
            )
        # Edges that are longer than the kernel can leap a valley unseen. Shorter ones
        # need no second test, which would cut a ring in two.
        is_sparse = np.median(self._squares[tuple(self._edges)]) > h**2
        peaks = real_peaks(
            heights,
            least_drop(counts, n, LEVEL, 2),
            self._edges,
            self._heights_halfway(h),
            self._are_apart if is_sparse else None,
        )
        return Partition(self.nodes, peaks, is_usable)

    def _heights_halfway(self, h: float) -> Array:
        """At the middle of each edge, without the two rows at its ends."""
        table = self.standardised
        sums = GaussianSums(
            GaussianKernels.of(table.X, table.weights, h), self._execution
        )
        middles = table.X[self._edges].mean(axis=0)
        return sums.log_totals(middles, LeftOut.own_rows(table, self._edges.T))

    def _are_apart(self, first: Array, second: Array) -> bool:
        """Whether a valley shows along the line between the means of two groups."""
        if min(len(first), len(second)) < 2:
            return False
        both = np.append(first, second)
        # A difference of mean squared distances is a projection onto that line.
        places = self._mean_squares(both, first) - self._mean_squares(both, second)
        line = Sample(Rows(places[:, None], self.nodes.weights[both], False), ("",))
        low, high = map(np.median, np.split(places, [len(first)]))
        return bounded_intervals(line, _LINE_LEVEL).show_valley(low, high, np.inf)

    def _mean_squares(self, rows: Array, group: Array) -> Array:
        """Each row's mean squared distance from the other rows of a group."""
        weights = self.nodes.weights[group]
        # A row that counted itself would pull the line its own way.
        totals = weights.sum() - self.nodes.weights[rows] * np.isin(rows, group)
        return self._squares[np.ix_(rows, group)] @ weights / totals


def least_size(n: float) -> float:
    """The default for the fewest observations in a cluster."""
    return max(math.sqrt(n) / 2, 3)
