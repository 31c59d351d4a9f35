"""Which numbers and flags stand for each typed column."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..._data.rows import Rows
from ..._frames.raw import RawColumn
from ..._model.columns.features import ColumnFeatures, Features, NumberFeature
from ..._typing import Array
from .schema import Schema

_MOST_FLAGS = 256  # of a column; each costs as much time as a column of numbers
# A number with this share of the rows, such as an income of 0, is often a case apart.
_COMMON = 0.1
_MOST_KNOTS = 256  # which give a rank to 0.4%


def find_features(
    schema: Schema, raw: Mapping[int, RawColumn], weights: Rows
) -> tuple[Features, Array]:
    """With the rows in compact form."""
    columns = {}
    values = []
    for k, column in schema.columns.items():
        is_ordered = column.kind != "label" and k not in schema.unordered
        blank = ColumnFeatures(column, is_ordered, None, np.empty(0), np.empty(0))
        values.append(blank.values(raw[k]))
        columns[k] = _filled(blank, values[-1], weights)
    return Features(columns), np.column_stack(values)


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
