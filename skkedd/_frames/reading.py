"""From a frame or an array to its raw columns."""

from collections.abc import Container, Sequence
from dataclasses import replace
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from .._input.libraries import as_frame
from .._input.names import column_position, column_titles
from .._input.numbers import check_dense, check_shape
from .._typing import Array
from .raw import RawColumn, nested_error


class RawTable:
    """Columns are read on demand, so that one which is ignored may hold anything.

    Times with a zone are read in UTC, or with `local_times` as the clock there shows.
    """

    def __init__(self, X: Any, local_times: bool = False) -> None:
        self._local_times = local_times
        check_dense(X)
        self._frame = as_frame(X)
        if self._frame is None and hasattr(X, "columns"):
            raise ValueError("Some columns of X have the same name. Rename them.")
        if self._frame is None:
            # Without the dtype, numpy would turn the numbers of mixed rows into text.
            dtype = object if isinstance(X, list | tuple) else None
            self._array = X if np.ma.isMaskedArray(X) else np.asarray(X, dtype)
            if self._array.ndim == 1 and dtype and any(map(np.ndim, X)):
                raise ValueError("The rows of X must all have the same length.")
        self.shape = self._array.shape if self._frame is None else self._frame.shape
        check_shape(self.shape)
        self.titles = column_titles(X, self.shape[1])
        self.names = [] if self._frame is None else self._frame.columns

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

    def rows(self, index: Array) -> Any:
        """A copy of some rows, in the user's library."""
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
        title = self.titles[k]
        if self._frame is None:
            values = self._array[:, k]
            is_known = ~np.ma.getmaskarray(values)
            present = np.asarray(values if is_known.all() else values[is_known])
            return _with_gaps(RawColumn.of_array(title, present), is_known)
        series = self._frame.get_column(self.names[k])
        dtype = series.dtype
        if dtype.is_nested():
            raise nested_error(title)
        if self._local_times and getattr(dtype, "time_zone", None):
            series = series.dt.replace_time_zone(None)
        is_known = ~series.is_null().to_numpy().astype(bool)
        known_values = series.drop_nulls()
        if dtype.is_numeric() or dtype in (nw.Date, nw.Datetime, nw.Duration):
            known = RawColumn.of_array(title, known_values.to_numpy())
        else:
            known = RawColumn.of_objects(title, known_values.to_list())
            if dtype not in (nw.Categorical, nw.Enum):
                known = known.as_numbers() or known
        return _with_gaps(known, is_known)


def joined_rows(parts: Sequence[Any]) -> Any:
    """Frames or arrays, one below the other."""
    if as_frame(parts[0]) is None:
        is_masked = any(map(np.ma.isMaskedArray, parts))
        return np.ma.concatenate(parts) if is_masked else np.concatenate(parts)
    return nw.concat([as_frame(part) for part in parts]).to_native()


def _with_gaps(known: RawColumn, is_known: Array) -> RawColumn:
    if is_known.all():
        return known
    values = np.full(len(is_known), np.nan)
    values[is_known] = known.values
    return replace(known, values=values)
