"""Reading each partition of a dask collection where it is, and merging the results."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from ..._core.parameters import is_dask
from ..._core.warnings import SlowJobWarning, held_warnings, warn
from ..dask_input import check_same_row_order, is_dask_frame
from ..rows import NeedsRows
from ..weights import read_weights

_Result = TypeVar("_Result")
# A summary with its worker's warnings, which would not reach the user from there.
_Report = tuple[Any, set[tuple[str, Any]]]

NO_ROWS = (
    "There are no rows to fit: X is empty, or sample_weight is zero for every row."
)
_FAN_IN = 8  # summaries per merge, which then holds at most 40 MB
_WEIGHTS = "__sample_weight__"
_MISMATCH = "Matching a sample_weight that is partitioned otherwise"


def warn_of_collecting(error: NeedsRows) -> None:
    warn(
        SlowJobWarning,
        f"{error.what} needs the rows, so all of the dask collection is brought into "
        "this process. To silence this, pass X.compute().",
    )


def reduce_partitions(
    read: Callable[[Any, Any, np.random.Generator], _Result],
    merge: Callable[..., _Result],
    X: Any,
    sample_weight: Any,
    seed: int = 0,
    finish: Callable[[_Result], _Result] | None = None,
) -> _Result | None:
    """Compute the collection once. Only the root of a tree of merges comes back.

    `read` gets each partition that has any weight. None means that there was none.
    """
    from dask import delayed

    # One task holds the reader, which may be large, for all partitions.
    shared = delayed([read], traverse=False)
    parts = [
        delayed(_read)(shared, *arguments, seed, k)
        for k, arguments in enumerate(_partitions(X, sample_weight))
    ]
    while len(parts) > _FAN_IN:
        groups = (parts[k : k + _FAN_IN] for k in range(0, len(parts), _FAN_IN))
        parts = [delayed(_merge)(merge, None, *group) for group in groups]
    found, doubts = delayed(_merge)(merge, finish, *parts).compute()
    for message, category in sorted(doubts)[:1]:  # the other partitions' are alike
        warn(category, message)
    return found


def _partitions(X: Any, weights: Any) -> list[tuple[Any, ...]]:
    """The delayed partitions of X, each paired with its weights."""
    if hasattr(X, "chunks") and X.ndim == 2 and X.numblocks[1] > 1:
        X = X.rechunk({1: -1})  # a partition needs whole rows
    if not is_dask(weights) and np.ndim(weights) == 0:
        return [(part, weights) for part in np.ravel(X.to_delayed())]
    check_same_row_order(X, weights)
    if is_dask_frame(X) and is_dask_frame(weights):
        if weights.npartitions != X.npartitions:
            raise NeedsRows(_MISMATCH)
        frame = X if X.ndim == 2 else X.to_frame()
        both = frame.map_partitions(_with_weights, weights, align_dataframes=False)
        return [(part, _WEIGHTS) for part in both.to_delayed()]
    length = X.shape[0] if hasattr(X, "chunks") else np.nan  # NaN if unknown
    is_array = hasattr(weights, "chunks") or not is_dask(weights)
    if is_array and not np.isnan(length) and np.shape(weights) == (length,):
        from dask.array import asarray

        weights = asarray(weights if is_dask(weights) else np.asarray(weights))
        weights = weights.rechunk(X.chunks[:1])
    if not is_dask(weights) or weights.npartitions != X.npartitions:
        raise NeedsRows(_MISMATCH)
    # Unoptimised graphs keep the tasks that the two share, which so run once.
    parts = (np.ravel(v.to_delayed(optimize_graph=False)) for v in (X, weights))
    return list(zip(*parts, strict=True))


def _with_weights(frame: Any, weights: Any) -> Any:
    """By position, where dask's own `assign` would join them by the index."""
    if len(weights) != len(frame):
        raise NeedsRows(_MISMATCH)
    return frame.assign(**{_WEIGHTS: weights.to_numpy()})


def _read(shared: list[Any], X: Any, weights: Any, *seed: int) -> _Report:
    if isinstance(weights, str) and weights == _WEIGHTS:
        weights = X[_WEIGHTS]
        X = X.drop(columns=_WEIGHTS)
    if np.ndim(weights) == 1 and len(weights) != len(X):
        raise NeedsRows(_MISMATCH)
    if not len(X):
        return None, set()
    with held_warnings() as held:
        checked = read_weights(weights, len(X), allow_all_zero=True)
        has_weight = checked is None or checked.any()
        found = (
            shared[0](X, checked, np.random.default_rng(seed)) if has_weight else None
        )
    return found, {(doubt.message, doubt.category) for doubt in held}


def _merge(merge: Callable[..., Any], finish: Any, *parts: _Report) -> _Report:
    summaries, doubts = zip(*parts, strict=True)
    present = [summary for summary in summaries if summary is not None]
    found = merge(*present) if present else None
    return finish(found) if present and finish else found, set().union(*doubts)
