"""The features of typed columns, and the distinct rows of a table."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from .._arrays import row_ranks
from .._data.points import Points, Table
from .._data.repeats import independent_cells
from .._data.rows import Rows
from .._frames.raw import RawColumn
from .._model.features import ColumnFeatures, Features, NumberFeature
from .._model.tabular.column import TypedColumn
from .._typing import Array
from .tabular.schema import Schema
from .tabular.training_rows import spreads

_MOST_FLAGS = 256  # of a column; each costs as much time as a column of numbers
# A number with this share of the rows, such as an income of 0, is often a case apart.
_COMMON = 0.1
_MOST_KNOTS = 256  # which give a rank to 0.4%


def find_features(
    schema: Schema, raw: Mapping[int, RawColumn], weights: Rows
) -> Features:
    columns = {}
    for k, column in schema.columns.items():
        is_ordered = column.kind != "label" and k not in schema.unordered
        blank = ColumnFeatures(column, is_ordered, None, np.empty(0), np.empty(0))
        columns[k] = _filled(blank, blank.values(raw[k]), weights)
    return Features(columns)


def _filled(blank: ColumnFeatures, x: Array, weights: Rows) -> ColumnFeatures:
    values, index = np.unique(x, return_inverse=True)  # with one NaN, at the end
    shares = np.bincount(index, weights.weights) / weights.total
    is_finite = np.isfinite(values)
    number = None
    if blank.is_ordered and is_finite.sum() > 1:
        number = _number_feature(values[is_finite], shares[is_finite])

    has_flag = ~is_finite
    if number is None:
        has_flag[:] = len(values) > 1
    elif is_finite.sum() > 2:  # else the number says it all
        has_flag |= (blank.column.axis is None) | (shares > _COMMON + 1e-9)
    commonest = np.argsort(-shares.round(12) * has_flag, kind="stable")[:_MOST_FLAGS]
    flagged = np.sort(commonest[has_flag[commonest]])
    return replace(
        blank, number=number, flagged=values[flagged], shares=shares[flagged]
    )


def _number_feature(x: Array, shares: Array) -> NumberFeature:
    shares = shares / shares.sum()
    mean = shares @ x
    span = x[-1] - x[0]  # by which squares neither overflow nor vanish
    deviation = span * math.sqrt(shares @ ((x - mean) / span) ** 2)
    ranks = np.cumsum(shares) - shares / 2 - 0.5
    ranks /= math.sqrt(shares @ ranks**2)
    kept = knot_places(len(x))
    return NumberFeature(x[kept], ranks[kept], mean, deviation)


def knot_places(n_values: int) -> Array:
    """Those of the sorted values between which ranks are interpolated."""
    return np.unique(np.linspace(0, n_values - 1, _MOST_KNOTS).round()).astype(np.intp)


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
    spread = spreads(x[is_ordinary, None]).item()
    return np.where(is_ordinary, column.axis.step / spread, shares)
