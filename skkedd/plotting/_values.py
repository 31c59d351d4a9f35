"""A user's columns and group labels as plain arrays, with NaN or None where missing."""

from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np

from .._core.typing import Array
from .._data.raw_column import Kind, RawColumn
from .._data.raw_table import RawTable
from .._data.reader import as_frame, in_memory

_SECONDS_PER_DAY = 86_400


class Values(NamedTuple):
    table: Array  # (n_rows, 1 or 2), in the units of the axes
    names: list[str]
    zones: list[str | None]  # of dates, with "" for none; None for other columns


def read_values(X: Any) -> Values:
    X = in_memory(X)[0]
    is_vector = as_frame(X) is None and np.ndim(X) == 1
    table = RawTable(_as_table(X) if is_vector else X)
    if table.shape[1] > 2:
        raise ValueError(f"Pass a vector, or two columns; X has shape {table.shape}.")
    names = [getattr(X, "name", None)] if is_vector else table.names
    if not (names and all(isinstance(name, str) and name for name in names)):
        names = ["x", "y"][: table.shape[1]]
    columns = list(map(_as_numbers, table.columns().values()))
    return Values(
        np.column_stack([on_axis(each.kind, each.values) for each in columns]),
        [axis_title(each.kind, names[k]) for k, each in enumerate(columns)],
        list(map(axis_zone, columns)),
    )


def on_axis(kind: Kind, values: Array) -> Array:
    """Dates become matplotlib's day numbers, and durations become days."""
    if kind == "date":
        from matplotlib.dates import date2num

        return date2num(np.datetime64(0, "s")) + values / _SECONDS_PER_DAY
    return values / _SECONDS_PER_DAY if kind == "duration" else values


def axis_zone(column: RawColumn) -> str | None:
    return column.zone if column.kind == "date" else None


def axis_title(kind: Kind, name: Any) -> str:
    return f"{name} (days)" if kind == "duration" else name


def _as_table(vector: Any) -> Any:
    vector = vector.to_series() if hasattr(vector, "to_series") else vector  # an index
    series = nw.from_native(vector, series_only=True, pass_through=True)
    if isinstance(series, nw.Series):
        return series.alias("x").to_frame().to_native()
    return np.asanyarray(vector)[:, None]


def _as_numbers(column: RawColumn) -> RawColumn:
    if numbers := column.as_floats().as_times().as_numbers():
        return numbers
    try:  # such as numbers that were read as text
        return RawColumn(
            column.title, "number", column.by_label(map(float, column.labels))
        )
    except (TypeError, ValueError) as error:
        raise ValueError(
            "X must hold numbers or dates. Pass text labels as groups."
        ) from error


def read_groups(groups: Any, n_rows: int) -> tuple[Array, list[Any]]:
    """Each row's label, and the labels in the order of their categories or sorted."""
    if groups is None:
        return np.full(n_rows, "", dtype=object), [""]
    labels = np.array(groups, dtype=object)
    if labels.shape != (n_rows,):
        raise ValueError(
            f"groups needs one label for each of the {n_rows} rows; got the shape "
            f"{labels.shape}."
        )
    is_pandas = hasattr(groups, "isna")
    labels[np.asarray(groups.isna()) if is_pandas else labels != labels] = None
    if np.ma.is_masked(groups):
        labels[np.ma.getmaskarray(groups)] = None
    present = set(labels) - {None}
    # Those of a pandas categorical, or of a polars enum.
    categories = getattr(getattr(groups, "dtype", None), "categories", None)
    if categories is None:
        return labels, sorted(
            present, key=lambda label: (isinstance(label, str), label)
        )
    return labels, [label for label in categories if label in present]
