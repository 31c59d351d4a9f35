"""What kind of table the user passed, without importing its library."""

from typing import Any

import narwhals.stable.v2 as nw
import numpy as np


def as_frame(X: Any) -> Any:
    """Any library's frame behind one interface; None for anything else."""
    if isinstance(X, np.ndarray):
        return None
    try:
        frame = nw.from_native(X, pass_through=True)
    except nw.exceptions.DuplicateError:  # pandas allows that; it is read as an array
        return None
    return frame if isinstance(frame, nw.DataFrame | nw.LazyFrame) else None


def is_dask(values: Any) -> bool:
    return hasattr(values, "__dask_graph__")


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
