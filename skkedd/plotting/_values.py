"""A user's columns and group labels as plain arrays, with NaN or None where missing."""

from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np

from .._typing import Array


class Values(NamedTuple):
    """Dates are matplotlib's day numbers, and durations are in days."""

    table: Array  # (n_rows, 1 or 2)
    names: list[str]
    is_date: list[bool]


def read_values(X: Any) -> Values:
    frame = nw.from_native(X, eager_only=True, pass_through=True)
    names: list[Any]
    if isinstance(frame, nw.DataFrame):
        names = frame.columns
        columns = [frame.get_column(name).to_native() for name in names]
    elif np.ndim(X) == 2:
        columns = list(np.asanyarray(X).T)
        names = [None] * len(columns)
    else:
        columns = [X]
        names = [getattr(X, "name", None)]
    if len(columns) not in (1, 2) or np.ndim(columns[0]) != 1:
        raise ValueError(f"Pass a vector, or two columns; X has shape {np.shape(X)}.")
    if not all(isinstance(name, str) and name for name in names):
        names = ["x", "y"][: len(columns)]
    numbers, kinds = zip(*map(_as_numbers, columns), strict=True)
    pairs = zip(names, kinds, strict=True)
    names = [f"{name} (days)" if kind == "m" else name for name, kind in pairs]
    return Values(np.column_stack(numbers), names, [kind == "M" for kind in kinds])


def _as_numbers(column: Any) -> tuple[Array, str]:
    """With numpy's letter for the kind of values: M for dates, and m for durations."""
    if getattr(getattr(column, "dtype", None), "tz", None):
        column = column.dt.tz_localize(None)  # the time on the clock there
    values = np.asarray(column)
    if values.dtype.kind == "O" and any(hasattr(v, "timetuple") for v in values):
        # numpy reads None as a missing date, but not NaN, which is unequal to itself.
        values = np.array([v if v == v else None for v in values], "datetime64[us]")
    kind = values.dtype.kind
    if kind in "Mm":
        from matplotlib.dates import get_epoch

        elapsed = values - np.datetime64(get_epoch()) if kind == "M" else values
        numbers = elapsed / np.timedelta64(1, "D")
    else:
        try:
            # pandas needs telling that its own missing value is NaN.
            is_pandas = hasattr(column, "iloc")
            numbers = (
                column.to_numpy(float, na_value=np.nan)
                if is_pandas
                else values.astype(float)
            )
        except (TypeError, ValueError) as error:
            raise ValueError(
                "X must hold numbers or dates. Pass text labels as groups."
            ) from error
    if np.ma.is_masked(column):
        numbers = np.where(np.ma.getmaskarray(column), np.nan, numbers)
    return numbers, kind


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
