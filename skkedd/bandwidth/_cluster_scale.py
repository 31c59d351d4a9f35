"""The selector behind ModeClustering's "auto", for several features."""

import numpy as np

from .._data.sample import Sample
from .._queries.clusters.row_graph import RowGraph, least_size
from .._select.line.problem import Task
from .._select.method import Method
from .._select.search import Limits, Selection
from .._typing import Array
from ..kernels import Kernel
from ..kernels._gaussian import GAUSSIAN
from ._base import BandwidthSelector

_FENCE = 3.0  # Tukey's, for values that are far out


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
        self._report = task.execution.report

    def value(self, h: Array) -> float:
        return self._value(RowGraph(self._sample, h), 1.0)

    def select(self, limits: Limits) -> Selection:
        unit = _spreads(self._sample)
        graph = RowGraph(self._sample, unit)
        floor = _lattice_floor(self._sample, unit)
        scales = sorted({max(scale, floor) for scale in graph.scales()}, reverse=True)
        values = [self._value(graph, scale) for scale in scales]
        h = scales[int(np.argmin(values))] * unit
        return Selection(h, h[None], np.array([min(values)]))

    def _value(self, graph: RowGraph, scale: float) -> float:
        sizes = np.bincount(graph.partition(scale).peaks, graph.nodes.weights)
        count = int(np.sum(sizes * self._sample.n >= least_size(self._sample.n)))
        self._report(f"{count} cluster(s) at the scale {scale:.3g}")
        return -float(max(count, 1))


def _spreads(sample: Sample) -> Array:
    """Standard deviations, with values that are far out drawn in; 1 if constant."""
    points = sample.rows.sorted
    low, high = np.quantile(
        points.X, [0.05, 0.95], axis=0, weights=points.weights, method="inverted_cdf"
    )
    reach = np.where(high > low, _FENCE * (high - low), np.inf)
    X = points.X.clip(low - reach, high + reach) - low
    spreads = np.sqrt(points.weights @ (X - points.weights @ X) ** 2)
    return np.where(np.ptp(X, axis=0) > 0, spreads, 1.0)


def _lattice_floor(sample: Sample, unit: Array) -> float:
    """The scale that hides the typical column's rounding. 0/1 columns are groups."""
    ties = [sample.column(k).ties for k in range(sample.n_features)]
    floors = [t.floor(0) / u for t, u in zip(ties, unit, strict=True) if not t.n_values]
    return float(np.median(floors)) if floors else 0.0
