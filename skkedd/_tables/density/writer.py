"""From raw columns to a frame or an array like the one that was fitted."""

from contextlib import suppress
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from ..._core.typing import Array, Plain
from ..._data.raw_column import RawColumn
from ..._data.raw_table import RawTable
from ..._storage import stored_as
from ..columns.table import TypedTable


def write_table(columns: list[RawColumn], template: Any) -> Any:
    """In the library, names and dtypes of `template`."""
    columns = list(map(_as_it_came, columns))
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


def _as_it_came(column: RawColumn) -> RawColumn:
    return column.as_written() if column.form else column


def _is_empty(column: RawColumn) -> bool:
    return len(column.values) > 0 and bool(np.isnan(column.values).all())


def _for_numpy(column: RawColumn, dtype: np.dtype) -> Array:
    if _is_empty(column):
        blank = {"O": None, "f": np.nan, "M": "NaT", "m": "NaT", "U": "", "S": b""}
        # An array of integers has no missing value, and -1 is the least likely key.
        return np.full(len(column.values), blank.get(dtype.kind, -1)).astype(dtype)
    if column.zone and dtype.kind == "O":
        column = column.as_written()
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


@stored_as("template")
@dataclass(frozen=True, eq=False)
class Template:
    """A table without rows. It is stored as plain data, which skops needs."""

    native: Any

    @classmethod
    def of(cls, data: TypedTable) -> "Template":
        """Its dtypes list only the categories that the estimate can draw."""
        native = data.table.template
        if isinstance(native, np.ndarray):
            return cls(native)
        frame = nw.from_native(native, eager_only=True)
        for k, (name, dtype) in enumerate(frame.schema.items()):
            used = set(data.raw[k].as_array()) if k in data.columns else set()
            if dtype == nw.Enum and frame.implementation.is_polars():
                kept = [each for each in dtype.categories if each in used]
                native = native.cast({name: nw.get_native_namespace(frame).Enum(kept)})
            elif frame.implementation.is_pandas() and native[name].dtype == "category":
                every = native[name].cat.categories
                native[name] = native[name].cat.set_categories(every[every.isin(used)])
        return cls(native)

    def of_columns(self, kept: list[int]) -> "Template":
        if isinstance(self.native, np.ndarray):
            return Template(self.native[:, kept])
        frame = nw.from_native(self.native, eager_only=True)
        return Template(frame[:, kept].to_native())

    def to_plain(self) -> Plain:
        native = self.native
        library = type(native).__module__.partition(".")[0]
        if library == "polars":
            return {"polars": native.write_ipc(None).getvalue()}
        if library == "pyarrow":
            return {"pyarrow": native.schema.serialize().to_pybytes()}
        if library == "pandas":
            dtypes = list(map(_plain_dtype, native.dtypes))
            plain = {"pandas": dtypes, "names": native.columns.tolist()}
            with suppress(TypeError, ValueError):  # a dtype that its name does not give
                if Template.from_plain(plain).native.dtypes.equals(native.dtypes):
                    return plain
            return {"native": native.reset_index(drop=True)}
        return {"native": native}

    @classmethod
    def from_plain(cls, plain: Plain) -> "Template":
        if "polars" in plain:
            import polars as pl

            return cls(pl.read_ipc(plain["polars"]))
        if "pyarrow" in plain:
            import pyarrow as pa

            return cls(pa.ipc.read_schema(pa.py_buffer(plain["pyarrow"])).empty_table())
        if "pandas" not in plain:
            return cls(plain["native"])
        import pandas as pd

        dtypes = (_pandas_dtype(pd, each) for each in plain["pandas"])
        frame = pd.concat([pd.Series([], dtype=each) for each in dtypes], axis=1)
        return cls(frame.set_axis(plain["names"], axis=1))


def _plain_dtype(dtype: Any) -> Any:
    if dtype.name == "category":
        return dtype.categories.tolist(), dtype.ordered
    if hasattr(dtype, "pyarrow_dtype"):
        import pyarrow as pa

        return pa.schema({"": dtype.pyarrow_dtype}).serialize().to_pybytes()
    return f"string[{dtype.storage}]" if dtype.name == "string" else dtype.name


def _pandas_dtype(pd: Any, plain: Any) -> Any:
    if isinstance(plain, bytes):
        return pd.ArrowDtype(Template.from_plain({"pyarrow": plain}).native[0].type)
    return plain if isinstance(plain, str) else pd.CategoricalDtype(*plain)


# --------------------------------------------------------------------------------------
# Writing values into the missing cells of a table, without touching the others.


def fill_table(
    table: RawTable,
    rows: dict[int, Array],
    fills: dict[int, RawColumn],
    kept: list[int],
) -> Any:
    """A copy of the `kept` columns, with the `fills` in those `rows` of theirs."""
    whole = table.rows(slice(None))
    fills = {k: _as_it_came(fill) for k, fill in fills.items()}
    if isinstance(whole, np.ndarray):
        return _filled_array(whole, rows, fills)[:, kept]
    frame = nw.from_native(whole, eager_only=True)
    library = nw.get_native_namespace(frame)
    columns = {k: table.native_column(k) for k in kept}
    if frame.implementation.is_polars():
        for k, fill in fills.items():
            columns[k] = _filled_polars(library, columns[k], rows[k], fill)
        return library.DataFrame(list(columns.values()))
    if frame.implementation.is_pyarrow():
        for k, fill in fills.items():
            columns[k] = _filled_pyarrow(library, columns[k], rows[k], fill)
        return library.table({table.names[k]: each for k, each in columns.items()})
    result = whole.iloc[:, kept].copy()
    for k, fill in fills.items():
        result.isetitem(
            kept.index(k), _filled_pandas(library, columns[k], rows[k], fill)
        )
    return result


def with_flags(table: Any, flags: dict[str, Any], library: str) -> Any:
    """With further columns of 0 and 1. A frame moves to the library, if named."""
    if isinstance(table, np.ndarray):
        return np.column_stack([table, *flags.values()])
    frame = nw.from_native(table, eager_only=True)
    for name, flag in flags.items():
        column = nw.new_series(name, flag.astype(float), backend=frame.implementation)
        frame = frame.with_columns(column)
    return getattr(frame, f"to_{library}", frame.to_native)()


def _filled_array(
    array: Array, rows: dict[int, Array], fills: dict[int, RawColumn]
) -> Array:
    has_only_numbers = all(fill.kind == "number" for fill in fills.values())
    needs_objects = array.dtype.kind in "SU" or (
        array.dtype.kind in "fiu" and not has_only_numbers
    )
    result = np.array(array, object if needs_objects else None)
    for k, fill in fills.items():
        result[rows[k], k] = _for_numpy(
            _whole_if(fill, result.dtype.kind in "iu"), result.dtype
        )
    if result.dtype == object and all(
        isinstance(v, float | int) and not isinstance(v, bool) for v in result.flat
    ):
        return result.astype(float)  # as from a list of lists
    return result


def _whole_if(fill: RawColumn, is_integer: bool) -> RawColumn:
    """A cast to integers would cut the fractions off."""
    return replace(fill, values=np.rint(fill.values)) if is_integer else fill


def _is_misread(fill: RawColumn, n_rows: int, is_float: bool) -> bool:
    """A library can only guess the dtype of a column without any value."""
    return len(fill.values) == n_rows and is_float and fill.kind != "number"


def _filled_pandas(pd: Any, series: Any, rows: Array, fill: RawColumn) -> Any:
    dtype = series.dtype
    if _is_misread(fill, len(series), dtype.kind == "f"):
        return fill.as_array()
    if isinstance(dtype, pd.CategoricalDtype):
        new = pd.Index(fill.as_array()).unique().difference(dtype.categories)
        series = series.cat.add_categories(new)
    values = _for_pandas(pd, _whole_if(fill, dtype.kind in "iu"), series.dtype)
    if pd.api.types.infer_dtype(series.dropna()) == "decimal" and dtype.kind == "O":
        values = values.map(lambda number: Decimal(str(number))).astype(dtype)
    both = pd.concat([series, values]).iloc[_sources(len(series), rows)]
    return both.set_axis(series.index)


def _filled_polars(pl: Any, series: Any, rows: Array, fill: RawColumn) -> Any:
    dtype = series.dtype
    if dtype == pl.Null or _is_misread(fill, len(series), dtype.is_float()):
        return pl.Series(series.name, fill.as_array().tolist())
    values = _for_polars(pl, _whole_if(fill, dtype.is_integer()), series.name, dtype)
    return pl.concat([series, values]).gather(_sources(len(series), rows))


def _filled_pyarrow(pa: Any, column: Any, rows: Array, fill: RawColumn) -> Any:
    dtype = column.type
    if dtype == pa.null() or _is_misread(
        fill, len(column), pa.types.is_floating(dtype)
    ):
        return pa.array(fill.as_array().tolist())
    values = _for_pyarrow(pa, _whole_if(fill, pa.types.is_integer(dtype)), dtype)
    return pa.chunked_array([*column.chunks, values]).take(_sources(len(column), rows))


def _sources(n_rows: int, rows: Array) -> Array:
    """Indices into a column that is followed by its fills."""
    sources = np.arange(n_rows)
    sources[rows] = n_rows + np.arange(len(rows))
    return sources
