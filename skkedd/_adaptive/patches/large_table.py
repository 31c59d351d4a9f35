"""A table that may be too large for a kernel on every row, in memory or in dask.

A large one is read twice: once for a pilot, and once in chunks whose summaries merge.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Container
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np

from ..._core.arrays import chunks, one_blas_thread
from ..._core.parameters import check_max_components, is_auto
from ..._core.typing import Array
from ..._data.dask_input import count_dask_columns, is_partitioned
from ..._data.raw_column import RawColumn
from ..._data.raw_table import RawTable, joined_rows
from ..._data.reader import in_memory
from ..._data.rows import NeedsRows, read_row_weights
from ..._data.streaming.partitions import NO_ROWS, reduce_partitions, warn_of_collecting
from ..._data.weights import read_weights
from ..._sums.execution import Execution

# Up to here, a kernel on every row still scores some thousand queries in a second.
_MOST_SINGLE_ROWS = 20_000
AUTO_PATCHES = 4096  # which fit about as well as a kernel on every row
_MOST_ENTRIES = 2**22  # of all their covariances, which then take 32 MB


class ComponentLimit(NamedTuple):
    single_rows: int  # the most rows that each get a kernel
    patches: int  # the most patches, for a table with more rows

    @classmethod
    def of(cls, max_components: Any, d: int) -> ComponentLimit:
        auto = int(np.clip(_MOST_ENTRIES // max(d, 1) ** 2, 16, AUTO_PATCHES))
        most = check_max_components(max_components, auto)
        # At a query, a patch costs about as much as d / 4 single rows.
        rows = max(_MOST_SINGLE_ROWS, most * d // 4)
        return cls(rows if is_auto(max_components) else most, most)


class Source(NamedTuple):
    """The rows on which to choose the kernels. They are a pilot if there is `large`."""

    X: Any
    sample_weight: Any
    weight_kind: str
    large: LargeTable | None = None


def read_source(
    X: Any,
    sample_weight: Any,
    weight_kind: str,
    max_components: Any,
    execution: Execution,
    skipped: Skipped = lambda table: (),
) -> Source:
    if not is_partitioned(X) or max_components is None:
        X, sample_weight = in_memory(X, sample_weight)
    n_rows, d = table_shape(X)
    limit = ComponentLimit.of(max_components, d)
    if n_rows <= limit.single_rows and not is_partitioned(X):
        return Source(X, sample_weight, weight_kind)
    try:
        pilot = find_pilot(X, sample_weight, weight_kind, skipped)
    except NeedsRows as error:
        warn_of_collecting(error)
        X, sample_weight = in_memory(X, sample_weight)
        pilot = find_pilot(X, sample_weight, weight_kind, skipped)

    weights = None if sample_weight is None else pilot.weights
    kind = "counts" if pilot.are_counts else "relative"
    if pilot.is_whole:
        X = pilot.X
        sample_weight = weights
    if pilot.n_rows <= limit.single_rows:
        X, sample_weight = in_memory(X, sample_weight)
        return Source(X, sample_weight, kind)
    large = LargeTable(
        X, sample_weight, pilot, limit.patches, is_auto(max_components), execution
    )
    return Source(pilot.X, weights, kind, large)


def table_shape(X: Any) -> tuple[int, int]:
    """That of a dask collection has no number of rows, as counting would compute it."""
    if is_partitioned(X):
        return 0, count_dask_columns(X)
    try:
        return RawTable(X).shape
    except (TypeError, ValueError):  # the estimator's own reading says what is wrong
        return 0, 0


_Found = TypeVar("_Found")
# From some rows, their shares of the weight, and a random generator.
Reader = Callable[[Any, Array, np.random.Generator], _Found]

_CHUNKS_AT_ONCE = 8  # whose summaries wait to be merged, and so the most useful threads
_VALUES_PER_CHUNK = 2**18


@dataclass(frozen=True, eq=False)
class LargeTable:
    X: Any
    sample_weight: Any
    pilot: Pilot
    most: int  # components
    is_optional: bool  # whether the user left it open to give each row a kernel
    execution: Execution

    @property
    def may_keep_rows(self) -> bool:
        """Whether a kernel on every row is both allowed and affordable."""
        return self.is_optional and self.pilot.is_whole

    def reduce(self, read: Reader[_Found], merge: Callable[..., _Found]) -> _Found:
        """Every row of positive weight is read once."""
        total = self.pilot.total
        if not is_partitioned(self.X):
            rng = np.random.default_rng(1)
            in_chunks = partial(_in_chunks, read, merge, total, self.execution)
            return in_chunks(self.X, self.sample_weight, rng)
        # The workers of dask are busy with other partitions, so each uses one thread.
        in_chunks = partial(_in_chunks, read, merge, total, Execution())
        found = reduce_partitions(in_chunks, merge, self.X, self.sample_weight, seed=1)
        if found is None:
            raise ValueError(
                "X had no rows when it was computed again. Call .persist() on it."
            )
        return found


def find_pilot(X: Any, sample_weight: Any, weight_kind: str, skipped: Skipped) -> Pilot:
    def read(X: Any, weights: Any, rng: np.random.Generator) -> Pilot:
        return Pilot.of(X, weights, weight_kind, skipped, rng)

    if not is_partitioned(X):
        return read(X, sample_weight, np.random.default_rng(0))
    found = reduce_partitions(read, partial(Pilot.merged, skipped), X, sample_weight)
    if found is None:
        raise ValueError(NO_ROWS)
    return found


def _in_chunks(
    read: Reader[_Found],
    merge: Callable[..., _Found],
    total: float,
    execution: Execution,
    X: Any,
    sample_weight: Any,
    rng: np.random.Generator,
) -> _Found:
    table = RawTable(X)
    n_rows, n_columns = table.shape
    weights = read_weights(sample_weight, n_rows)

    def task(part: slice, rng: np.random.Generator) -> list[_Found]:
        rows = np.arange(part.start, part.stop)
        shares = (np.ones(len(rows)) if weights is None else weights[part]) / total
        kept = shares > 0
        return [read(table.rows(rows[kept]), shares[kept], rng)] if kept.any() else []

    parts = list(chunks(n_rows, max(_VALUES_PER_CHUNK // n_columns, 4096)))
    tasks = list(zip(parts, rng.spawn(len(parts)), strict=True))
    so_far: list[_Found] = []
    with one_blas_thread():
        for batch in chunks(len(tasks), _CHUNKS_AT_ONCE):
            for found in execution.map(task, tasks[batch]):
                so_far = [merge(*so_far, *found)] if found else so_far
    return so_far[0]


# --------------------------------------------------------------------------------------
# A pilot: the few rows of a large table on which types and kernels are chosen.
# It is a priority sample (Duffield, Lund and Thorup 2007), so those of partitions
# merge. It also has witnesses: a row for each extreme and each level that the sample
# lacks.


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
    ) -> Pilot:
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
    def merged(skipped: Skipped, *parts: Pilot) -> Pilot:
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

    def _reduced(self, skipped: Skipped) -> Pilot:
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
