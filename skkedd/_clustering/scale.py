"""The bandwidth that shows the most clusters."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._core.typing import Array
from .._data.points import Points, best_split
from .._data.rows import Rows
from .._data.sample import Sample
from .._data.ties import floor_in_steps
from .._estimate.valleys import bounded_intervals
from .._mixture.neighbourhood import Neighbourhoods
from .._sums.execution import Execution
from ..bandwidth._base import BandwidthSelector
from ..bandwidth._method import Method
from ..bandwidth._problem import Task
from ..bandwidth._search import Limits, Selection
from ..kernels import GAUSSIAN, Kernel
from .graph import (
    CLUSTER_LEVEL,
    Partition,
    RowGraph,
    graph_nodes,
    least_size,
    partition_at,
    rounding_steps,
)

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

    def _best_of(self, nodes: Points, scales: Array) -> tuple[Array, Partition]:
        """The widest of the bandwidths with the most clusters, and those clusters."""
        # The search reports its own progress, in place of that of its many sums.
        quiet = self._execution.quiet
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


class ClusterScale(BandwidthSelector):
    """The widest scale with the most clusters. The criterion is minus their number."""

    def _method(self) -> Method:
        return Method(allows_constant=True)

    def _strategy(self, method: Method, task: Task, kernel: Kernel) -> "_Search":
        return _Search(task, self._keep_partition)

    def _keep_partition(self, partition: Partition) -> None:
        if self._enclosing is not None:
            self._partition = partition

    def pop_partition(self) -> Partition:
        """Hand the enclosing estimator the clusters that the search found."""
        return self.__dict__.pop("_partition")


class _Search:
    kernel = GAUSSIAN

    def __init__(self, task: Task, keep: Callable[[Partition], None]) -> None:
        self._task = task
        self._search = ScaleSearch(task.sample, task.execution)
        self._keep = keep

    def value(self, h: Array) -> float:
        partition = partition_at(self._task.sample, h, self._task.execution)
        return -float(self._search.count(partition))

    def select(self, limits: Limits) -> Selection:
        h, partition = self._search.best()
        self._keep(self._search.refined(h, partition))
        value = -float(self._search.count(partition))
        return Selection(h, h[None], np.array([value]))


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
