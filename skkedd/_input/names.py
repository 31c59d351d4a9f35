"""The columns of the user's table: their names, and how messages refer to them."""

from typing import Any

import numpy as np

from .libraries import as_frame, is_dask


def column_keys(X: Any) -> list[Any]:
    if is_dask(X):  # which narwhals reads only with a plugin
        return list(getattr(X, "columns", []))
    return [] if (frame := as_frame(X)) is None else frame.columns


def column_titles(X: Any, n_features: int) -> list[str]:
    """How messages refer to each column."""
    if names := column_keys(X):
        return [f"column {name!r} of X" for name in names]
    if n_features == 1:
        return ["X"]
    return [f"column {k} of X" for k in range(n_features)]


def column_position(key: Any, names: list[Any], n_columns: int, parameter: str) -> int:
    """That of a column which the user gave by its name or its position."""
    if key in names:
        return names.index(key)
    if isinstance(key, int | np.integer) and -n_columns <= key < n_columns:
        return int(key) % n_columns
    known = names or f"at the positions 0 to {n_columns - 1}"
    raise ValueError(f"{parameter} has the column {key!r}, but those of X are {known}.")


def column_positions(
    keys: Any, names: list[Any], n_columns: int, parameter: str
) -> list[int]:
    """Those of one column or of several distinct ones."""
    is_one = isinstance(keys, str) or not np.iterable(keys)
    keys = [keys] if is_one else list(keys)
    found = [column_position(key, names, n_columns, parameter) for key in keys]
    if len(set(found)) < len(found):
        raise ValueError(f"{parameter} gives a column twice: {keys}.")
    return found
