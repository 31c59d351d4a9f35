"""Whether a table gets a kernel on every row, or is cut into patches."""

from typing import Any, NamedTuple

import numpy as np

from .._data.summarised.rows import NeedsRows
from .._frames.reading import RawTable
from .._input.lazy import in_memory
from .._input.libraries import count_dask_columns, is_partitioned
from .._parameters import check_max_components, is_auto
from .._sums import Execution
from .large import LargeTable, find_pilot
from .partitions import warn_of_collecting
from .pilot import Skipped

# Up to here, a kernel on every row still scores some thousand queries in a second.
_MOST_SINGLE_ROWS = 20_000
AUTO_PATCHES = 4096  # which fit about as well as a kernel on every row
_MOST_ENTRIES = 2**22  # of all their covariances, which then take 32 MB


class ComponentLimit(NamedTuple):
    single_rows: int  # the most rows that each get a kernel
    patches: int  # the most patches, for a table with more rows

    @classmethod
    def of(cls, max_components: Any, d: int, auto: int) -> "ComponentLimit":
        auto = int(np.clip(_MOST_ENTRIES // max(d, 1) ** 2, 16, auto))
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
    auto: int = AUTO_PATCHES,
) -> Source:
    if not is_partitioned(X) or max_components is None:
        X, sample_weight = in_memory(X, sample_weight)
    n_rows, d = table_shape(X)
    limit = ComponentLimit.of(max_components, d, auto)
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
