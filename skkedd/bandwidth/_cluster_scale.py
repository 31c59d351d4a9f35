"""The selector behind ModeClustering's "auto", for several features."""

from collections.abc import Callable

import numpy as np

from .._queries.clusters.row_graph import Partition, partition_at
from .._select.method import Method
from .._select.search import Limits, Selection
from .._select.table.cluster_scale import ScaleSearch
from .._select.task import Task
from .._typing import Array
from ..kernels import Kernel
from ..kernels._gaussian import GAUSSIAN
from ._base import BandwidthSelector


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
