"""A pilot: the few rows of a large table on which types and kernels are chosen.

It is a priority sample (Duffield, Lund and Thorup 2007), so those of partitions merge.
It also has witnesses: a row for each extreme and each level that the sample lacks.
"""

import math
from collections.abc import Callable, Container
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from .._data.sample import read_row_weights
from .._frames.raw import RawColumn
from .._frames.reading import RawTable, joined_rows
from .._typing import Array

PILOT_SIZE = 2**16  # rows, which give 16 to each of 4,096 patches
_FEW_NUMBERS = 64  # a column with no more distinct numbers may be one of categories

# From a table to the positions of the columns that must not be read.
Skipped: TypeAlias = Callable[[RawTable], Container[int]]


@dataclass(frozen=True, eq=False)
class Pilot:
    X: Any  # some of the user's rows, in their own library and order
    given: Array  # their weights, as the user gave them
    priorities: Array  # the logs of those over a uniform draw
    # These are of the whole table, without the rows of weight 0.
    n_rows: int
    total: float  # of the weights
    norm: float  # the root of the sum of their squares
    are_counts: bool

    @classmethod
    def of(
        cls,
        X: Any,
        sample_weight: Any,
        weight_kind: str,
        skipped: Skipped,
        rng: np.random.Generator,
    ) -> "Pilot":
        table = RawTable(X)
        rows, kept = read_row_weights(sample_weight, table.shape[0], weight_kind)
        unit = rows.weight_unit
        given = rows.weights if unit == 1 else unit * rows.weights
        return cls(
            X if len(kept) == table.shape[0] else table.rows(kept),
            given,
            np.log(given) + rng.standard_exponential(len(kept)),
            len(kept),
            unit * rows.total,
            unit * math.sqrt(rows.weights @ rows.weights),
            rows.counted and unit == 1,
        )._reduced(skipped)

    @staticmethod
    def merged(skipped: Skipped, *parts: "Pilot") -> "Pilot":
        return Pilot(
            joined_rows([part.X for part in parts]),
            np.concatenate([part.given for part in parts]),
            np.concatenate([part.priorities for part in parts]),
            sum(part.n_rows for part in parts),
            sum(part.total for part in parts),
            math.hypot(*(part.norm for part in parts)),
            all(part.are_counts for part in parts),
        )._reduced(skipped)

    @property
    def n(self) -> float:
        """The observations of the whole table, as in `Rows.n`."""
        return self.total if self.are_counts else (self.total / self.norm) ** 2

    @property
    def is_whole(self) -> bool:
        return len(self.given) == self.n_rows

    @property
    def weights(self) -> Array:
        """Under which it is a smaller sample like the table. Counts stay counts."""
        if self.is_whole:
            return self.given
        threshold = np.sort(self.priorities)[-PILOT_SIZE]
        weights = np.exp(np.maximum(np.log(self.given) - threshold, 0))
        return np.rint(weights) if self.are_counts else weights

    @property
    def shares(self) -> Array:
        """The same, with a sum of 1."""
        weights = self.weights
        return weights / weights.sum()

    def _reduced(self, skipped: Skipped) -> "Pilot":
        if len(self.given) <= PILOT_SIZE:
            return self
        table = RawTable(self.X)
        is_kept = np.zeros(len(self.given), dtype=bool)
        is_kept[np.argpartition(self.priorities, -PILOT_SIZE)[-PILOT_SIZE:]] = True
        for k in range(table.shape[1]):
            if k not in skipped(table):
                is_kept[_witnesses(table.column(k), is_kept)] = True
        kept = np.flatnonzero(is_kept)
        return replace(
            self,
            X=table.rows(kept),
            given=self.given[kept],
            priorities=self.priorities[kept],
        )


def _witnesses(column: RawColumn, is_kept: Array) -> Array:
    x = column.values
    seen = np.unique(x[is_kept])
    if column.kind == "label" or len(seen) <= _FEW_NUMBERS:
        rows = np.flatnonzero(~np.isin(x, seen) & ~np.isnan(x))
        firsts = rows[np.unique(x[rows], return_index=True)[1]]
        # With more, it is an identifier, and the pilot would not stay small.
        if len(firsts) + len(seen) <= PILOT_SIZE:
            return firsts
    if column.kind == "label":
        return np.empty(0, dtype=np.intp)
    is_finite = np.isfinite(x)
    low = x.min(initial=np.inf, where=is_finite)
    high = x.max(initial=-np.inf, where=is_finite)
    return np.array([np.argmax(x == end) for end in (-np.inf, low, high, np.inf)])
