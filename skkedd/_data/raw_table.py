"""A table whose columns are read one by one, each with its own type."""

from collections.abc import Container, Sequence
from dataclasses import replace
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from .._core.typing import Array
from .raw_column import RawColumn, nested_error
from .reader import (
    LONG_INTEGERS,
    as_array,
    as_frame,
    check_names,
    check_shape,
    column_titles,
    in_memory,
)


class RawTable:
    """Any library's frame, or an array.

    Each `column` is read on demand, so that one which is ignored may hold anything.
    """

    def __init__(
        self,
        X: Any,
        *,
        allow_vector: bool = False,
        name: str = "X",
    ) -> None:
        self._frame = as_frame(X)
        self.was_vector = False
        if self._frame is None:
            self._array = as_array(X, allow_vector=False, keeps_types=True)
            self.was_vector = allow_vector and self._array.ndim < 2
            if self.was_vector:
                self._array = self._array.reshape(-1, 1)
        self.shape = self._array.shape if self._frame is None else self._frame.shape
        check_shape(self.shape, name)
        self.titles = column_titles(X, self.shape[1], name)
        self.names = [] if self._frame is None else self._frame.columns
        self._has_equal_names = self._frame is None and hasattr(X, "columns")

    @property
    def template(self) -> Any:
        """The table without its rows, which says what draws should look like."""
        if self._frame is None:
            return np.array(self._array[:0])
        return self._frame.head(0).clone().to_native()

    def position(self, key: Any, parameter: str) -> int:
        return column_position(key, self.names, self.shape[1], parameter)

    def columns(self, skipped: Container[int] = ()) -> dict[int, RawColumn]:
        """By position."""
        return {k: self.column(k) for k in range(self.shape[1]) if k not in skipped}

    def rows(self, index: Array | slice) -> Any:
        """Some rows, in the user's library."""
        return (
            self._array[index]
            if self._frame is None
            else self._frame[index].to_native()
        )

    def native_column(self, k: int) -> Any:
        """In the user's library, with its own dtype."""
        if self._frame is None:
            return self._array[:, k]
        return self._frame.get_column(self.names[k]).to_native()

    def column(self, k: int) -> RawColumn:
        """With its type: numbers, dates, durations or labels."""
        if self._has_equal_names:
            raise ValueError("Some columns of X have the same name. Rename them.")
        title = self.titles[k]
        if self._frame is None:
            values = self._array[:, k]
            is_known = ~np.ma.getmaskarray(values)
            present = np.asarray(values if is_known.all() else values[is_known])
            return _with_missing(RawColumn.of_array(title, present), is_known)
        series = self._frame.get_column(self.names[k])
        dtype = series.dtype
        if dtype.is_nested():
            raise nested_error(title)
        is_known = ~series.is_null().to_numpy().astype(bool)
        known_values = series.drop_nulls()
        is_time = dtype in (nw.Date, nw.Datetime, nw.Duration)
        if is_time or (dtype.is_numeric() and dtype not in LONG_INTEGERS):
            known = RawColumn.of_array(title, known_values.to_numpy())
            known = replace(known, zone=getattr(dtype, "time_zone", None) or "")
        else:
            known = RawColumn.of_objects(title, known_values.to_list())
            if dtype in (nw.Categorical, nw.Enum):
                known = replace(known, is_category=True)
            elif not (dtype.is_numeric() and known.is_huge):
                known = known.as_numbers() or known
        return _with_missing(known, is_known)


def joined_rows(parts: Sequence[Any]) -> Any:
    """Frames or arrays, one below the other."""
    if as_frame(parts[0]) is None:
        is_masked = any(map(np.ma.isMaskedArray, parts))
        return np.ma.concatenate(parts) if is_masked else np.concatenate(parts)
    return nw.concat([as_frame(part) for part in parts]).to_native()


def _with_missing(known: RawColumn, is_known: Array) -> RawColumn:
    if is_known.all():
        return known
    values = np.full(len(is_known), np.nan)
    values[is_known] = known.values
    return replace(known, values=values)


def read_query_table(estimator: Any, X: Any) -> RawTable:
    """Rows for a fitted estimator, with its columns. One feature may be 1-D."""
    X = in_memory(X)[0]
    if hasattr(X, "columns"):
        check_names(estimator, X)  # wrong names explain more than wrong contents do
        return RawTable(X)
    table = RawTable(X, allow_vector=estimator.n_features_in_ == 1)
    if not table.was_vector:
        check_names(estimator, np.empty((0, table.shape[1])))
    return table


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
