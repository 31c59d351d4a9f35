"""Typed columns as standardised numbers, between whose rows a distance makes sense."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._arrays import chunks
from ..._frames.raw import RawColumn
from ..._sums.execution import Execution, one_blas_thread
from ..._typing import Array
from .typed import TypedColumn

# In ranges of the column. A linear term levels off this far beyond the data, so that
# one wild value cannot give a wild prediction.
_LINEAR_REACH = 0.25
_FARTHEST = 1e3  # in deviations; further out, rounding would hide which row is nearest
_ROWS_AT_ONCE = 512  # whose terms with all landmarks take a few megabytes


class Inputs(NamedTuple):
    """Rows as features with a mean of 0, which is also the value of a missing one."""

    near: Array  # (n_rows, p): for distances
    linear: Array  # (n_rows, p): for linear terms
    gaps: Array  # (n_rows, n_columns): whether a value is missing, or an unknown label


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
        return np.maximum(low - x, x - high) / (high - low)

    def _standardised(self, x: Array) -> Array:
        # An infinity that the fit saw has a flag, and is no farther than the data.
        x = np.nan_to_num(x, nan=np.nan, neginf=self.knots[0], posinf=self.knots[-1])
        return (x.clip(-1e150, 1e150) - self.mean) / self.deviation


@dataclass(frozen=True, eq=False)
class ColumnFeatures:
    """The number of a column, and a flag for each of its common levels and for gaps."""

    column: TypedColumn
    is_ordered: bool  # false for labels, and for numbers that the user calls categories
    number: NumberFeature | None
    flagged: Array  # the values with a flag, of which one may be NaN
    shares: Array  # of those values

    def values(self, raw: RawColumn) -> Array:
        """Numbers as they are, and the codes of labels, with -1 for an unseen one."""
        if self.column.kind != "label":
            return self.column.numbers(raw)
        codes = np.nan_to_num(self.column.encode(raw).codes, nan=-1)
        return np.where(np.isnan(raw.values), np.nan, codes)

    def matches(self, x: Array) -> Array:
        """Shape (n_rows, n_flags)."""
        both_missing = np.isnan(x)[:, None] & np.isnan(self.flagged)
        return (x[:, None] == self.flagged) | both_missing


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
        """Shape (n_rows, n_columns): the compact form of rows, which `expand` takes."""
        found = [each.values(raw[k]) for k, each in self.columns.items()]
        return np.column_stack(found)

    def expand(self, values: Array) -> Inputs:
        near = []
        linear = []
        gaps = np.isnan(values)
        for k, each in enumerate(self.columns.values()):
            x = values[:, k]
            matches = each.matches(x)
            is_flagged = matches.any(axis=1)
            if each.number:
                near.append(each.number.near(x)[:, None])
                linear.append(each.number.linear(x)[:, None])
            elif len(each.flagged):
                gaps[:, k] |= ~is_flagged
            is_unknown = gaps[:, k] & ~is_flagged
            flags = (matches - each.shares) * ~is_unknown[:, None]
            near.append(flags)
            linear.append(flags)
        return Inputs(np.hstack(near), np.hstack(linear), gaps)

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
        with one_blas_thread():
            return np.concatenate(execution.map(task, tasks))

    @cached_property
    def _sizes(self) -> Array:
        sizes = [(bool(c.number), len(c.flagged)) for c in self.columns.values()]
        return np.array(sizes, dtype=np.intp)
