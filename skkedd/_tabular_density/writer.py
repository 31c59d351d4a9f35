"""From raw columns to a frame or an array like the one that was fitted."""

from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from .._core.typing import Array
from .._data.raw_column import RawColumn


def write_table(columns: list[RawColumn], template: Any) -> Any:
    """In the library, names and dtypes of `template`."""
    if isinstance(template, np.ndarray):
        return np.column_stack([_for_numpy(each, template.dtype) for each in columns])
    frame = nw.from_native(template, eager_only=True)
    library = nw.get_native_namespace(frame)
    if frame.implementation.is_polars():
        pairs = zip(columns, template.schema.items(), strict=True)
        return library.DataFrame(
            [_for_polars(library, c, *field) for c, field in pairs]
        )
    if frame.implementation.is_pyarrow():
        pairs = zip(columns, template.schema.types, strict=True)
        arrays = [_for_pyarrow(library, column, dtype) for column, dtype in pairs]
        return library.Table.from_arrays(arrays, names=template.schema.names)
    pairs = zip(columns, template.dtypes, strict=True)
    series = [_for_pandas(library, column, dtype) for column, dtype in pairs]
    return library.concat(series, axis=1).set_axis(template.columns, axis=1)


def _is_empty(column: RawColumn) -> bool:
    return len(column.values) > 0 and bool(np.isnan(column.values).all())


def _for_numpy(column: RawColumn, dtype: np.dtype) -> Array:
    if _is_empty(column):
        blank = {"O": None, "f": np.nan, "M": "NaT", "m": "NaT", "U": "", "S": b""}
        # An array of integers has no missing value, and -1 is the least likely key.
        return np.full(len(column.values), blank.get(dtype.kind, -1)).astype(dtype)
    values = column.as_array()
    plainer = {"number": "int64", "date": "M8[D]"}.get(column.kind)
    if dtype.kind == "O" and plainer and np.all(np.abs(column.values) < 2**53):
        # Objects are whole numbers or days if all of them can be.
        coarse = values.astype(plainer)
        values = coarse if np.array_equal(coarse, values) else values
    return values.astype(dtype)


def _for_pandas(pd: Any, column: RawColumn, dtype: Any) -> Any:
    if _is_empty(column):
        # numpy's integers and booleans cannot be missing, but pandas' own can.
        empty = pd.Series([], dtype=dtype)
        if isinstance(dtype, np.dtype) and dtype.kind in "iub":
            empty = empty.convert_dtypes()
        return empty.reindex(range(len(column.values)))
    if isinstance(dtype, np.dtype):
        return pd.Series(_for_numpy(column, dtype), dtype=dtype)
    series = pd.Series(column.as_array())
    if getattr(dtype, "tz", None):
        series = series.dt.tz_localize("UTC")
    return series.astype(dtype)


def _for_polars(pl: Any, column: RawColumn, name: str, dtype: Any) -> Any:
    if _is_empty(column):
        return pl.Series(name, [None] * len(column.values), dtype)
    if column.kind == "label":
        return pl.Series(name, column.as_array().tolist(), dtype)
    return pl.Series(name, column.as_array()).cast(dtype)


def _for_pyarrow(pa: Any, column: RawColumn, dtype: Any) -> Any:
    if _is_empty(column):
        return pa.nulls(len(column.values), dtype)
    if column.kind == "label":
        return pa.array(column.as_array().tolist(), dtype)
    return pa.array(column.as_array()).cast(dtype, safe=False)


def template_of(template: Any, kept: list[int]) -> Any:
    """That of some columns, by their positions."""
    if isinstance(template, np.ndarray):
        return template[:, kept]
    return nw.from_native(template, eager_only=True)[:, kept].to_native()
