"""The bandwidth that shows the most clusters, in a table and then in each cluster."""

import math
from dataclasses import replace

import numpy as np

from ..._data.points import Table
from ..._data.rows import Rows
from ..._data.sample import Sample
from ..._data.ties.model import floor_in_steps
from ..._queries.clusters.row_graph import (
    CLUSTER_LEVEL,
    Partition,
    RowGraph,
    graph_nodes,
    least_size,
    rounding_steps,
)
from ..._queries.clusters.scales import scales_within_groups
from ..._sums import Execution
from ..._typing import Array
from .neighbourhood import Neighbourhoods

# The bandwidths that are tried put these multiples of sqrt(n) observations under a
# typical kernel. They were tuned with benchmarks/clustering.py.
_COUNTS = (0.7, 1.4)
# A cluster is searched again if its own scale is this much finer in some column. At 3,
# the second search cuts moons and rings at chance gaps.
_FINER = 6.0


class ScaleSearch:
    def __init__(self, sample: Sample, execution: Execution) -> None:
        self._sample = sample
        self._execution = execution
        self._steps = rounding_steps(sample)

    def count(self, partition: Partition) -> int:
        """The number of clusters, without those that are too small."""
        return max(len(self._large(partition)), 1)

    def best(self) -> tuple[Array, Partition]:
        scales = scales_within_groups(self._sample, CLUSTER_LEVEL)
        return self._best_of(graph_nodes(self._sample), scales)

    def refined(self, h: Array, partition: Partition) -> Partition:
        """Each cluster is split further, if a finer scale shows clusters within it."""
        if self.count(partition) == 1:
            return partition
        peaks = partition.peaks.copy()
        for peak in self._large(partition):
            members = np.flatnonzero(partition.peaks == peak)
            nodes = partition.nodes.take(members)
            if len(nodes) == 1:
                continue
            rows = Rows(nodes.X, nodes.weights, counted=False)
            part = replace(self._sample, rows=rows)
            scales = np.maximum(scales_within_groups(part, CLUSTER_LEVEL), self._steps)
            own_h, found = self._best_of(nodes, scales)
            is_finer = np.any((h > _FINER * own_h) & ~part.is_constant)
            if is_finer and self.count(found) > 1:
                peaks[members] = members[self.refined(own_h, found).peaks]
        return partition._replace(peaks=peaks)

    def _best_of(self, nodes: Table, scales: Array) -> tuple[Array, Partition]:
        """The widest of the bandwidths with the most clusters, and those clusters."""
        # The search reports its own progress, in place of that of its many sums.
        quiet = replace(self._execution, verbose=0)
        shares = nodes.divided_by(nodes.weights.sum())
        graph = RowGraph(shares, scales, self._steps, quiet)
        neighbourhoods = Neighbourhoods(graph.standardised)
        root_n = math.sqrt(shares.effective_size)
        floor = floor_in_steps(0) * float(np.median(self._steps / scales))
        tried = (neighbourhoods.bandwidth(k * root_n, "effective") for k in _COUNTS)
        multiples = sorted({max(multiple, floor) for multiple in tried}, reverse=True)
        partitions = []
        for k, multiple in enumerate(multiples, 1):
            partitions.append(graph.partition(multiple)._replace(nodes=nodes))
            count = self.count(partitions[-1])
            self._execution.report(f"Scale {k} of {len(multiples)}: {count} cluster(s)")
        best = np.argmax(list(map(self.count, partitions)))
        return multiples[best] * scales, partitions[best]

    def _large(self, partition: Partition) -> Array:
        """The peaks of the clusters that have enough rows."""
        n = self._sample.n
        sizes = n * np.bincount(partition.peaks, partition.nodes.weights)
        return np.flatnonzero(sizes >= least_size(n))
