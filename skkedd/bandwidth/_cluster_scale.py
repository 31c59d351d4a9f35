"""The selector behind ModeClustering's "auto", for several features."""

import math

import numpy as np

from .._data.column_scales import column_scales
from .._data.sample import Sample
from .._queries.clusters.row_graph import RowGraph, least_size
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
        return _Search(task)


class _Search:
    kernel = GAUSSIAN

    def __init__(self, task: Task) -> None:
        self._sample = task.sample
        self._execution = task.execution

    def value(self, h: Array) -> float:
        return self._value(RowGraph(self._sample, h, self._execution), 1.0)

    def select(self, limits: Limits) -> Selection:
        scales = column_scales(self._sample).scale
        graph = RowGraph(self._sample, scales, self._execution)
        neighbourhoods = Neighbourhoods(graph.standardised)
        root_n = math.sqrt(graph.nodes.effective_size)
        floor = _lattice_floor(self._sample, scales)
        tried = (neighbourhoods.bandwidth(k * root_n, "effective") for k in _COUNTS)
        multiples = sorted({max(multiple, floor) for multiple in tried}, reverse=True)
        values = [self._value(graph, multiple) for multiple in multiples]
        h = multiples[int(np.argmin(values))] * scales
        return Selection(h, h[None], np.array([min(values)]))

    def _value(self, graph: RowGraph, multiple: float) -> float:
        sizes = np.bincount(graph.partition(multiple).peaks, graph.nodes.weights)
        count = int(np.sum(sizes * self._sample.n >= least_size(self._sample.n)))
        self._execution.report(f"{count} cluster(s) at the scale {multiple:.3g}")
        return -float(max(count, 1))


def _lattice_floor(sample: Sample, scales: Array) -> float:
    """The multiple that hides a typical column's rounding. 0/1 columns are groups."""
    ties = [sample.column(k).ties for k in range(sample.n_features)]
    pairs = zip(ties, scales, strict=True)
    floors = [column.floor(0) / scale for column, scale in pairs if not column.n_values]
    return float(np.median(floors)) if floors else 0.0
