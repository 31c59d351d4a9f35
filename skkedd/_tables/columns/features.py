"""Typed columns as standardised numbers, between whose rows a distance makes sense."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._core.arrays import chunks, row_ranks
from ..._core.typing import Array
from ..._data.points import Points, SortedPoints, column_scale
from ..._data.raw_column import RawColumn
from ..._data.repeats import independent_cells, tie_chance
from ..._data.rows import Rows
from ..._storage import stored_as
from ..._sums.execution import Execution
from .table import TypedTable
from .typed import TypedColumn

# In ranges of the column. A linear term levels off this far beyond the data, so that
# one wild value cannot give a wild prediction.
_LINEAR_REACH = 0.25
_FARTHEST = 1e3  # in deviations; further out, rounding would hide which row is nearest
_ROWS_AT_ONCE = 512  # whose terms with all inducing points take a few megabytes


class Inputs(NamedTuple):
    """Rows as features with a mean of 0, which is also the value of a missing one."""

    near: Array  # (n_rows, p): for distances
    linear: Array  # (n_rows, p): for linear terms
    is_missing: Array  # (n_rows, n_columns): also true for an unknown label
    beyond: Array  # (n_rows, n_columns): how many training ranges past that range


@stored_as("number feature")
@dataclass(frozen=True, eq=False)
class NumberFeature:
    """Distances average a number and its rank, so that a long tail cannot rule them."""

    knots: Array  # sorted values, from the least to the greatest
    ranks: Array  # theirs, standardised
    mean: float
    deviation: float

    def near(self, x: Array) -> Array:
        standard = self._standardised(x).clip(-_FARTHEST, _FARTHEST)
        return np.nan_to_num((standard + np.interp(x, self.knots, self.ranks)) / 2)

    def linear(self, x: Array) -> Array:
        low, high = self.knots[[0, -1]]
        reach = _LINEAR_REACH * (high - low)
        return np.nan_to_num(self._standardised(x.clip(low - reach, high + reach)))

    def ranges_beyond(self, x: Array) -> Array:
        low, high = self.knots[[0, -1]]
        x = np.where(np.isfinite(x), x, low).clip(-1e100, 1e100)
        return np.abs(x - x.clip(low, high)) / (high - low)

    def _standardised(self, x: Array) -> Array:
        # An infinity that the fit saw has a flag, and is no farther than the data.
        x = np.nan_to_num(x, nan=np.nan, neginf=self.knots[0], posinf=self.knots[-1])
        return (x.clip(-1e150, 1e150) - self.mean) / self.deviation


@stored_as("column features")
@dataclass(frozen=True, eq=False)
class ColumnFeatures:
    """The number of a column, and flags for its common levels and missing values."""

    column: TypedColumn
    is_ordered: bool  # false for labels, and for numbers that the user calls categories
    number: NumberFeature | None
    flagged: Array  # the values with a flag, of which one may be NaN
    shares: Array  # of those values
    effects: Array | None = None  # (n_codes, k): features of a label with many levels

    @classmethod
    def without_features(
        cls, column: TypedColumn, is_ordered: bool
    ) -> "ColumnFeatures":
        return cls(column, is_ordered, None, np.empty(0), np.empty(0))

    def values(self, raw: RawColumn) -> Array:
        """Numbers as they are, and the codes of labels, with -1 for an unseen one."""
        if self.column.kind != "label" and self.effects is None:
            return self.column.numbers(raw)
        codes = np.nan_to_num(self.column.encode(raw).codes, nan=-1)
        return np.where(np.isnan(raw.values), np.nan, codes)

    def matches(self, x: Array) -> Array:
        """Shape (n_rows, n_flags)."""
        both_missing = np.isnan(x)[:, None] & np.isnan(self.flagged)
        return (x[:, None] == self.flagged) | both_missing


@stored_as("features")
@dataclass(frozen=True, eq=False)
class Features:
    """The number of a column is one group of features, and its flags are another."""

    columns: dict[int, ColumnFeatures]  # by their place in the user's table

    @property
    def typed(self) -> list[TypedColumn]:
        return [each.column for each in self.columns.values()]

    @cached_property
    def groups(self) -> Array:
        """Shape (p,): the group of each feature."""
        return np.repeat(np.arange(self._sizes.size), self._sizes.ravel())

    @property
    def n_groups(self) -> int:
        """Two for each column, of which some are empty."""
        return self._sizes.size

    @property
    def owners(self) -> Array:
        """Shape (p,): the index in `columns` that each feature comes from."""
        return self.groups // 2

    def values(self, raw: Mapping[int, RawColumn]) -> Array:
        """Shape (n_rows, n_columns): each number as it is, and each label as a code.

        That is the ordinal encoding of the rows, which `expand` takes.
        """
        found = [each.values(raw[k]) for k, each in self.columns.items()]
        return np.column_stack(found)

    def expand(self, values: Array) -> Inputs:
        near = []
        linear = []
        is_missing = np.isnan(values)
        beyond = np.zeros(values.shape)
        for k, each in enumerate(self.columns.values()):
            x = values[:, k]
            matches = each.matches(x)
            is_flagged = matches.any(axis=1)
            if each.number:
                near.append(each.number.near(x)[:, None])
                linear.append(each.number.linear(x)[:, None])
                beyond[:, k] = each.number.ranges_beyond(x).clip(max=1e50)
            elif each.effects is not None:
                near.append(each.effects[np.nan_to_num(x, nan=-1).astype(np.intp)])
                linear.append(near[-1])
                is_missing[:, k] |= x < 0
            elif len(each.flagged):
                is_missing[:, k] |= ~is_flagged
            is_unknown = is_missing[:, k] & ~is_flagged
            flags = (matches - each.shares) * ~is_unknown[:, None]
            near.append(flags)
            linear.append(flags)
        return Inputs(np.hstack(near), np.hstack(linear), is_missing, beyond)

    def by_part(
        self,
        answer: Callable[[Inputs, slice], Array],
        values: Array,
        execution: Execution,
    ) -> Array:
        """The answers for a few rows at a time, joined."""

        def task(rows: slice) -> Array:
            return answer(self.expand(values[rows]), rows)

        tasks = [(rows,) for rows in chunks(len(values), _ROWS_AT_ONCE)]
        return np.concatenate(execution.map(task, tasks))

    @cached_property
    def _sizes(self) -> Array:
        sizes = [
            (
                bool(c.number) if c.effects is None else c.effects.shape[1],
                len(c.flagged),
            )
            for c in self.columns.values()
        ]
        return np.array(sizes, dtype=np.intp)


# --------------------------------------------------------------------------------------
# Which numbers and flags stand for each typed column.


MOST_FLAGS = 256  # of a column; each costs as much time as a column of numbers
# A number with this share of the rows, such as an income of 0, is often a case apart.
_COMMON = 0.1
_MOST_KNOTS = 256  # which give a rank to 0.4%


def find_features(data: TypedTable) -> tuple[Features, Array]:
    """With the rows in ordinal encoding."""
    columns = {}
    values = []
    for k, column in data.columns.items():
        is_ordered = column.kind != "label" and k not in data.unordered
        blank = ColumnFeatures.without_features(column, is_ordered)
        values.append(blank.values(data.raw[k]))
        columns[k] = fitted_features(blank, values[-1], data.weights)
    return Features(columns), np.column_stack(values)


def fitted_features(blank: ColumnFeatures, x: Array, weights: Rows) -> ColumnFeatures:
    values, index = np.unique(x, return_inverse=True)  # with one NaN, at the end
    shares = np.bincount(index, weights.weights) / weights.total
    is_finite = np.isfinite(values)
    number = None
    if blank.is_ordered and is_finite.sum() > 1:
        number = _number_feature(values[is_finite], shares[is_finite], weights.n)

    has_flag = ~is_finite
    if number is None:
        has_flag[:] = len(values) > 1
    elif is_finite.sum() > 2:  # else the number says it all
        has_flag |= (blank.column.axis is None) | (shares > _COMMON + 1e-9)
    commonest = np.argsort(-shares.round(12) * has_flag, kind="stable")[:MOST_FLAGS]
    flagged = np.sort(commonest[has_flag[commonest]])
    return replace(
        blank, number=number, flagged=values[flagged], shares=shares[flagged]
    )


def _number_feature(x: Array, shares: Array, n: float) -> NumberFeature:
    shares = shares / shares.sum()
    mean = shares @ x
    deviation = column_scale(x, shares, n).scale
    ranks = np.cumsum(shares) - shares / 2 - 0.5
    ranks /= math.sqrt(shares @ ranks**2)
    kept = knot_places(len(x))
    return NumberFeature(x[kept], ranks[kept], mean, deviation)


def knot_places(n_values: int) -> Array:
    """Those of the sorted values between which ranks are interpolated."""
    return np.unique(np.linspace(0, n_values - 1, _MOST_KNOTS).round()).astype(np.intp)


# --------------------------------------------------------------------------------------
# The distinct rows of a table in ordinal encoding, and which of their ties are chance.


def distinct_rows(
    values: Array, columns: list[TypedColumn], weights: Rows
) -> tuple[Points, Array]:
    """Each with one independent draw as its `own`, and where each row is among them.

    They depend on neither the order of the rows, nor whether counts are weights.
    """
    index = row_ranks(values)
    merged: SortedPoints = weights.moved(index[:, None]).sorted.merged()
    X = np.empty((len(merged), values.shape[1]))
    X[index] = values
    distinct = Points(X, merged.weights, merged.own)
    counts = distinct.weights / distinct.own
    if counts.max() < 1 + 1e-9:
        return distinct, index
    cell_shares = np.column_stack(
        [
            _cell_shares(x, c, distinct.weights)
            for x, c in zip(X.T, columns, strict=True)
        ]
    )
    return independent_cells(distinct, cell_shares), index


def _cell_shares(x: Array, column: TypedColumn, weights: Array) -> Array:
    """About the chance that another row has the same value."""
    index = np.unique(x, return_inverse=True)[1]
    shares = np.bincount(index, weights)[index]
    if column.axis is None:
        return shares
    is_ordinary = np.isfinite(x) & ~np.isin(x, column.levels)
    return np.where(is_ordinary, tie_chance(x[is_ordinary], column.axis.step), shares)
