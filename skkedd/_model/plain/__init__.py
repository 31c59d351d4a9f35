"""The paper's estimate: the same kernel on every row."""

from ..._data.sample import Sample
from ..._sums import Execution
from ..._typing import Order
from ...kernels import Kernel
from ..bandwidth import Bandwidth
from .base import PlainEstimate
from .line import PlainLine
from .table import PlainTable

__all__ = ["PlainEstimate", "PlainLine", "PlainTable", "plain_estimate"]


def plain_estimate(
    sample: Sample,
    kernel: Kernel,
    order: Order,
    execution: Execution,
    bandwidth: Bandwidth,
) -> PlainEstimate:
    kind = PlainLine if sample.n_features == 1 else PlainTable
    return kind(sample, kernel, order, execution, bandwidth)
