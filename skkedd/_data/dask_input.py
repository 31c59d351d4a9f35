"""Dask collections: telling them apart, and computing them.

dask is not imported unless the user passed one of its objects.
"""

import re
from typing import Any

import numpy as np

from .._core.parameters import is_dask


def is_dask_frame(values: Any) -> bool:
    """A frame or a series, and no array."""
    return is_dask(values) and hasattr(values, "index")


def is_partitioned(X: Any) -> bool:
    """Whether it is a dask table, whose partitions can be read where they are."""
    return hasattr(X, "to_delayed") and getattr(X, "ndim", 0) == 2


def is_dask_column(X: Any, allow_vector: bool = False) -> bool:
    if is_partitioned(X):
        return count_dask_columns(X) == 1
    return allow_vector and hasattr(X, "to_delayed") and getattr(X, "ndim", 0) == 1


def count_dask_columns(X: Any) -> int:
    """The shape of a dask frame would start a count of its rows."""
    return len(X.columns) if hasattr(X, "columns") else X.shape[1]


# --------------------------------------------------------------------------------------
# Computing dask collections so that each row keeps its label and its weight.
# Rows are matched by position, as for arrays and pandas frames.


# The tasks of dask's shuffles that deliver rows in a new order at each run.
_UNORDERED_TASK = re.compile("diskshuffle|p2pshuffle|hashjoinp2p")


def computed_together(*inputs: Any) -> tuple[Any, ...]:
    """In one run, in which they share their tasks. Other inputs pass unchanged."""
    lazy = [values for values in inputs if is_dask(values)]
    if not lazy:
        return inputs
    import dask

    check_same_row_order(*inputs)
    if any(map(is_dask_frame, lazy)) and not all(map(is_dask_frame, lazy)):
        # dask cannot plan frames and arrays together, and the check has allowed that.
        results = iter([values.compute() for values in lazy])
    else:
        results = iter(dask.compute(*lazy))
    return tuple(next(results) if is_dask(values) else values for values in inputs)


def check_same_row_order(*inputs: Any) -> None:
    """Refuse inputs that would each run a shuffle of their own, or miss one.

    dask plans frames together, so that they share a shuffle. An array's plan is fixed
    when it is made, and values in memory come from an earlier run.
    """
    by_row = [values for values in inputs if is_dask(values) or np.ndim(values) > 0]
    if len(by_row) < 2 or all(map(is_dask_frame, by_row)):
        return
    first, *others = map(_unordered_tasks, by_row)
    if any(tasks != first for tasks in others):
        raise ValueError(
            "The rows of X cannot be matched with their labels or weights. A dask "
            "shuffle (from shuffle, merge, sort_values or set_index) gives rows a new "
            "order at each run, and these inputs do not share one. Pass them all as "
            "columns of one dask frame, without .values, or call .persist() on that "
            "frame before you split it."
        )


def _unordered_tasks(values: Any) -> set[str]:
    if not is_dask(values):
        return set()
    keys = values.__dask_graph__().keys()
    names = {str(key[0] if isinstance(key, tuple) else key) for key in keys}
    return {name for name in names if _UNORDERED_TASK.search(name)}
