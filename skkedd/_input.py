"""Turning what users pass into arrays of finite numbers, or into a clear error."""

import datetime
import math
from collections.abc import Sequence
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from scipy.sparse import issparse
from sklearn.utils.validation import validate_data

from ._lazy import computed_together, is_dask
from ._parameters import MAX_MAGNITUDE
from ._typing import Array
from ._warnings import warn

_TIMES = (
    datetime.date,
    datetime.time,
    datetime.timedelta,
    np.datetime64,
    np.timedelta64,
)


def in_memory(X: Any, *per_row: Any) -> tuple[Any, ...]:
    """X with its labels and weights, none of them lazy any more."""
    if not is_dask(X) and isinstance(as_frame(X), nw.LazyFrame):
        raise TypeError(
            f"X is a lazy frame ({type(X).__name__}), whose rows are not computed yet. "
            "Collect it first, as with X.collect() in polars."
        )
    return computed_together(X, *per_row)


def as_frame(X: Any) -> Any:
    """Any library's frame behind one interface; None for anything else."""
    if isinstance(X, np.ndarray):
        return None
    try:
        frame = nw.from_native(X, pass_through=True)
    except nw.exceptions.DuplicateError:  # pandas allows that; it is read as an array
        return None
    return frame if isinstance(frame, nw.DataFrame | nw.LazyFrame) else None


def _columns(X: Any) -> list[Any]:
    if is_dask(X):  # which narwhals reads only with a plugin
        return list(getattr(X, "columns", []))
    return [] if (frame := as_frame(X)) is None else frame.columns


def name_columns(X: Any, n_features: int) -> list[str]:
    """How messages refer to each column."""
    if names := _columns(X):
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


def read_table(
    X: Any, *, allow_vector: bool = False, limit: float = MAX_MAGNITUDE
) -> Array:
    """Return a 2-D array of real numbers, which may be a view of the input."""
    check_dense(X)
    if (frame := as_frame(X)) is not None and frame.columns:
        column_names = name_columns(X, len(frame.columns))
        series = (np.asarray(frame.get_column(k).to_native()) for k in frame.columns)
        columns = list(map(_numbers, series, column_names))
        for column, column_name in zip(columns, column_names, strict=True):
            _warn_if_digits_are_lost(column, column_name)
        table = columns[0][:, None] if len(columns) == 1 else np.column_stack(columns)
    else:
        table = _as_array(X, "X")
        if allow_vector and table.ndim < 2:
            table = table.reshape(-1, 1)
        check_shape(table.shape)
        column_names = name_columns(X, table.shape[1])
        if table.dtype.kind not in "biuf":
            table = np.column_stack(list(map(_numbers, table.T, column_names)))
        if table.dtype.kind in "iu":
            for column, column_name in zip(table.T, column_names, strict=True):
                _warn_if_digits_are_lost(column, column_name)
        if np.ma.is_masked(X):
            masked = np.ma.getmaskarray(X).reshape(table.shape).any(axis=0)
            raise ValueError(
                f"There are masked entries in {column_names[masked.argmax()]}. Drop or "
                "impute those rows." + _pointer("X")
            )
    check_shape(table.shape)
    _check_finite(table, column_names, limit)
    return table


def read_query_table(estimator: Any, X: Any) -> Array:
    """Read points for a fitted estimator; with one feature they may be 1-D."""
    X = in_memory(X)[0]
    if hasattr(X, "columns"):
        check_names(estimator, X)  # wrong names explain more than wrong contents do
        return read_table(X, limit=np.inf)
    X = X if issparse(X) or np.ma.is_masked(X) else _as_array(X, "X")
    is_vector = X.ndim < 2 and estimator.n_features_in_ == 1
    table = read_table(X, allow_vector=is_vector, limit=np.inf)
    if not is_vector:
        validate_data(estimator, table, reset=False, skip_check_array=True)
    return table


def check_like_fit(estimator: Any, X: Any) -> None:
    """Refuse other columns than those of the fit. A dask column is not computed."""
    if is_dask(X):
        names = _feature_names(X)
        fitted = list(getattr(estimator, "feature_names_in_", names))
        if estimator.n_features_in_ != 1 or (names and names != fitted):
            raise ValueError(
                "The column of X is not the one that the earlier rows had."
            )
    elif hasattr(X, "columns"):
        check_names(estimator, X)
    else:
        read_query_table(estimator, X)


def record_features(estimator: Any, X: Any, table: Array) -> None:
    """Set n_features_in_ and feature_names_in_."""
    named = X if hasattr(X, "columns") and not is_dask(X) else table
    validate_data(estimator, named, reset=True, skip_check_array=True)
    if names := _feature_names(X):
        estimator.feature_names_in_ = np.array(names, dtype=object)


def _feature_names(X: Any) -> list[str]:
    """scikit-learn 1.6 misses the names of a polars 2 frame, so read them here."""
    names = _columns(X)
    return names if all(isinstance(name, str) for name in names) else []


def check_names(estimator: Any, X: Any) -> None:
    names = _feature_names(X)
    fitted = list(getattr(estimator, "feature_names_in_", []))
    if names and names == fitted:
        return
    validate_data(estimator, X, reset=False, skip_check_array=True)
    if names and fitted:
        raise ValueError(
            f"The feature names should be those of fit, {fitted}; got {names}."
        )


def read_vector(values: Any, name: str, *, keep_missing: bool = False) -> Array:
    """Read a number, a 1-D array or a single column. Missing values become NaN."""
    vector = _numbers(_as_array(values, name), name).astype(float, copy=False)
    if vector.size == 0 or vector.shape[1:] not in ((), (1,)):
        raise ValueError(f"{name} must be 1-D and not empty; got shape {vector.shape}.")
    if np.ma.is_masked(values):
        vector = np.where(np.ma.getmaskarray(values), np.nan, vector)
    checked = np.where(np.isnan(vector), 0, vector) if keep_missing else vector
    _check_finite(checked.reshape(-1, 1), [name], np.inf)
    return vector.ravel()


def read_weights(
    sample_weight: Any, n_rows: int, allow_all_zero: bool = False
) -> Array | None:
    if sample_weight is None:
        return None
    weights = read_vector(sample_weight, "sample_weight")
    if (shape := np.shape(np.asarray(sample_weight))) not in ((), (n_rows,)):
        raise ValueError(
            f"sample_weight must have one value per row, shape ({n_rows},); got "
            f"shape {shape}."
        )
    if weights.min() < 0:
        raise ValueError("sample_weight has negative values. Use 0 to drop a row.")
    if not allow_all_zero and weights.max() == 0:
        raise ValueError("sample_weight is zero for every row. Some must be positive.")
    return np.repeat(weights, n_rows) if shape == () else weights


def _as_array(values: Any, name: str) -> Array:
    try:
        return np.asarray(values)
    except ValueError as error:
        raise ValueError(
            f"The rows of {name} must all have the same length."
        ) from error


def check_dense(X: Any) -> None:
    if issparse(X):
        raise TypeError("X is sparse, but dense data is required. Pass X.toarray().")


def check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) != 2:
        raise ValueError(
            f"Expected a 2-D X of shape (n_samples, n_features); got a {len(shape)}-D "
            f"one of shape {shape}. Reshape your data: X.reshape(-1, 1) or "
            "series.to_frame() for one feature, X.reshape(1, -1) for one sample."
        )
    for size, noun in zip(shape, ("sample", "feature"), strict=True):
        if size == 0:
            raise ValueError(
                f"X is empty: it has 0 {noun}(s) (shape={shape}) while a minimum of 1 "
                "is required."
            )


def _numbers(values: Array, column_name: str) -> Array:
    kind = values.dtype.kind
    if kind in "biuf":
        return values
    types = set(map(type, values.flat)) if kind == "O" else {values.dtype.type}
    if any(issubclass(t, complex | np.complexfloating) for t in types):
        raise ValueError(
            f"Complex data not supported: use the real part of {column_name}."
        )
    if any(issubclass(t, _TIMES) or t.__name__ == "Period" for t in types):
        raise ValueError(
            f"There are dates or times in {column_name}. Convert them to numbers in a "
            "unit of your choice, such as (t - t.min()) / np.timedelta64(1, 'D')."
            + _pointer(column_name)
        )
    if any(issubclass(t, str | bytes) for t in types):
        raise ValueError(
            f"There is text in {column_name}, and strings are not converted. Make it "
            "numeric, for example with .astype(float), or drop it."
            + _pointer(column_name)
        )
    if any(t.__name__ == "NAType" for t in types):  # pandas' NA, without the import
        values = values.copy()
        values.reshape(-1)[[type(v).__name__ == "NAType" for v in values.flat]] = np.nan
    if types and all(issubclass(t, int) for t in types):  # too large for numpy's
        _warn_if_digits_are_lost(values, column_name)
    try:
        return values.astype(float)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"Not every value in {column_name} is a number: {error}"
        ) from error


def _pointer(column_name: str) -> str:
    """For a column of X, and not for weights or other arguments."""
    is_of_X = column_name.endswith("X")
    return " For a density, TabularKernelDensity takes such a column." * is_of_X


def _warn_if_digits_are_lost(values: Array, column_name: str) -> None:
    if values.dtype.kind not in "iuO" or not values.size:
        return
    if (largest := max(-int(values.min()), int(values.max()))) <= 2**53:
        return
    low, high = map(int, np.quantile(values, [0.25, 0.75], method="nearest"))
    # A bandwidth can be 1% of the quartiles' range, and must span many floats.
    if 0 < high - low < 1000 * (step := math.ulp(largest)):
        warn(
            f"The integers in {column_name} reach {largest:.3g}, where floats lie "
            f"{step:g} apart, so they lose digits that matter. Subtract an offset "
            "first.",
            column_name,
        )


def _check_finite(table: Array, column_names: Sequence[str], limit: float) -> None:
    def extent(values: Array) -> float:
        return float(np.maximum(-float(values.min()), float(values.max())))

    if table.dtype == float and table.flags.c_contiguous:
        with np.errstate(over="ignore", invalid="ignore"):
            if np.sqrt(np.vdot(table, table)) < limit:  # one fast pass for usual data
                return
    if extent(table) < limit:
        return
    for column, column_name in zip(table.T, column_names, strict=True):
        largest = extent(column)
        if np.isnan(largest):
            raise ValueError(
                f"There are missing values (NaN) in {column_name}. Drop those rows or "
                "impute them, for example with sklearn.impute.SimpleImputer."
                + _pointer(column_name)
            )
        if np.isinf(largest):
            raise ValueError(f"There is an infinity in {column_name}. Drop those rows.")
        if largest >= limit:
            raise ValueError(
                f"Values in {column_name} reach {largest:.3g}, and the limit is "
                f"{limit:.0e}. Rescale them, or drop them if they stand for missing "
                "data."
            )
