"""A number or a selector as the bandwidth of a table that may have constant columns."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._data.column_scales import ColumnScales
from .._data.points import is_uniform
from .._model.bandwidth import Bandwidth
from .._select.task import Task
from ._base import BandwidthSelector
from ._matrix import resolve_matrix


def resolve_for_table(
    bandwidth: Any, task: Task, weight_kind: str
) -> tuple[Bandwidth, BandwidthSelector | None]:
    """The bandwidth, and its selector, which sees only the columns that vary."""
    sample = task.sample
    is_used = np.ones(sample.n_features, dtype=bool)
    h = np.empty(sample.n_features)
    if isinstance(bandwidth, str | BandwidthSelector):
        is_used = ~sample.is_constant | sample.is_constant.all()
        h = h if is_used.all() else ColumnScales(sample).scale
        column_names = tuple(np.array(sample.column_names, dtype=object)[is_used])
        rows = sample.rows.take(slice(None), is_used)
        task = replace(
            task, sample=replace(sample, rows=rows, column_names=column_names)
        )
    rows = task.sample.rows
    weights = None if is_uniform(rows.weights) else rows.weights
    found, selector = resolve_matrix(bandwidth, task, rows.X, weights, weight_kind)
    h[is_used] = found.h
    return Bandwidth(h, found.factor), selector
