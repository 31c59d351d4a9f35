"""The selector behind ModeClustering's "auto", for several features."""

import math
from collections.abc import Callable

import numpy as np

from .._data.column_scales import ColumnScales
from .._data.sample import Sample
from .._queries.clusters.row_graph import Partition, RowGraph, least_size
from .._select.method import Method
from .._select.search import Limits, Selection
from .._select.table.neighbourhood import Neighbourhoods
from .._select.task import Task
from .._typing import Array
from ..kernels import Kernel
from ..kernels._gaussian import GAUSSIAN
from ._base import BandwidthSelector

# The bandwidths that are tried put these multiples of sqrt(n) observations under a
# typical kernel. They were tuned with benchmarks/clustering.py.
_COUNTS = (0.7, 1.4)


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
        self._sample = task.sample
        self._execution = task.execution
        self._keep = keep

    def value(self, h: Array) -> float:
        return self._value(RowGraph(self._sample, h, self._execution).partition(1.0))

    def select(self, limits: Limits) -> Selection:
        scales = ColumnScales(self._sample).scale
        graph = RowGraph(self._sample, scales, self._execution)
        neighbourhoods = Neighbourhoods(graph.standardised)
        root_n = math.sqrt(graph.nodes.effective_size)
        floor = _lattice_floor(self._sample, scales)
        tried = (neighbourhoods.bandwidth(k * root_n, "effective") for k in _COUNTS)
        multiples = sorted({max(multiple, floor) for multiple in tried}, reverse=True)
        partitions = []
        values = []
        for k, multiple in enumerate(multiples, 1):
            partitions.append(graph.partition(multiple))
            values.append(self._value(partitions[-1]))
            report = f"Scale {k} of {len(multiples)}: {-values[-1]:.0f} cluster(s)"
            self._execution.report(report)
        best = int(np.argmin(values))
        self._keep(partitions[best])
        h = multiples[best] * scales
        return Selection(h, h[None], np.array([values[best]]))

    def _value(self, partition: Partition) -> float:
        sizes = np.bincount(partition.peaks, partition.nodes.weights)
        count = int(np.sum(sizes * self._sample.n >= least_size(self._sample.n)))
        return -float(max(count, 1))


def _lattice_floor(sample: Sample, scales: Array) -> float:
    """The multiple that hides a typical column's rounding. 0/1 columns are groups."""
    ties = [sample.column(k).ties for k in range(sample.n_features)]
    pairs = zip(ties, scales, strict=True)
    floors = [column.floor(0) / scale for column, scale in pairs if not column.n_values]
    return float(np.median(floors)) if floors else 0.0
