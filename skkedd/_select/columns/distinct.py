"""The distinct rows of a table in compact form, and which of their ties are chance."""

import math

import numpy as np

from ..._arrays import row_ranks
from ..._data.points import Points, Table
from ..._data.repeats import independent_cells
from ..._data.rows import Rows
from ..._model.columns.typed import TypedColumn
from ..._typing import Array


def distinct_rows(
    values: Array, columns: list[TypedColumn], weights: Rows
) -> tuple[Table, Array]:
    """Each with one independent draw as its `own`, and where each row is among them.

    They depend on neither the order of the rows, nor whether counts are weights.
    """
    index = row_ranks(values)
    merged: Points = weights.moved(index[:, None]).sorted.merged()
    X = np.empty((len(merged), values.shape[1]))
    X[index] = values
    distinct = Table(X, merged.weights, merged.own)
    counts = distinct.weights / distinct.own
    if counts.max() < 1 + 1e-9:
        return distinct, index
    cell_shares = np.column_stack(
        [
            _cell_shares(x, c, distinct.weights)
            for x, c in zip(X.T, columns, strict=True)
        ]
    )
    # A kernel covers about sqrt(n) rows. A row with more copies is a point mass.
    cell_shares[counts > math.sqrt(counts.sum()) + 1e-9] = 1
    return independent_cells(distinct, cell_shares), index


def _cell_shares(x: Array, column: TypedColumn, weights: Array) -> Array:
    """About the chance that another row has the same value."""
    index = np.unique(x, return_inverse=True)[1]
    shares = np.bincount(index, weights)[index]
    if column.axis is None:
        return shares
    is_ordinary = np.isfinite(x) & ~np.isin(x, column.levels)
    spread = middle_spans(x[is_ordinary, None]).item()
    return np.where(is_ordinary, column.axis.step / spread, shares)


def middle_spans(positions: Array) -> Array:
    """The span of the middle 80% of each column's distinct values."""
    distinct = (np.unique(x[~np.isnan(x)]) for x in positions.T)
    return np.array([np.ptp(np.quantile(x, [0.1, 0.9])) for x in distinct])
