"""A table that is too large for a kernel on every row, in memory or in dask.

It is read twice: once for a pilot, and once in chunks whose summaries merge.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np

from .._arrays import chunks
from .._frames.reading import RawTable
from .._input.libraries import is_partitioned
from .._input.numbers import read_weights
from .._sums import Execution
from .._sums.execution import one_blas_thread
from .._typing import Array
from .partitions import NO_ROWS, reduce_partitions
from .pilot import Pilot, Skipped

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
