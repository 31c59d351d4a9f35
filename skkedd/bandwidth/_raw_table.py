"""A number or a selector as the bandwidth of a table that may have constant columns."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._data.points import is_uniform
from .._data.table import column_units
from .._model.bandwidth import split_matrix
from .._select.line.problem import Task
from .._typing import Array
from ._base import BandwidthSelector
from ._matrix import resolve_matrix


def resolve_for_table(
    bandwidth: Any, task: Task, weight_kind: str
) -> tuple[Array, Array | None, BandwidthSelector | None]:
    """Bandwidths, a matrix's factor and the selector, which sees columns that vary."""
    sample = task.sample
    is_used = np.ones(sample.n_features, dtype=bool)
    h = np.empty(sample.n_features)
    if isinstance(bandwidth, str | BandwidthSelector):
        is_used = ~sample.is_constant | sample.is_constant.all()
        h = h if is_used.all() else column_units(sample).spread
        labels = tuple(np.array(sample.labels, dtype=object)[is_used])
        rows = sample.rows.take(slice(None), is_used)
        task = replace(task, sample=replace(sample, rows=rows, labels=labels))
    rows = task.sample.rows
    weights = None if is_uniform(rows.weights) else rows.weights
    found, selector = resolve_matrix(
        bandwidth, False, task, rows.X, weights, weight_kind
    )
    if found.ndim == 2:
        return *split_matrix(found), None
    h[is_used] = found
    return h, None, selector
