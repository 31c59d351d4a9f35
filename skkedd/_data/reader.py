"""Reading what users pass as finite numbers, or else raising a clear error."""

import datetime
import math
import sys
from collections.abc import Sequence
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from scipy.sparse import issparse
from sklearn.utils.validation import validate_data

from .._core.parameters import MAX_MAGNITUDE, is_dask
from .._core.typing import Array
from .._core.warnings import PrecisionWarning, warn
from .dask_input import computed_together

LONG_INTEGERS = (nw.Int128, nw.UInt128)  # which numpy does not have


def as_frame(X: Any) -> Any:
    """Any library's frame behind one interface; None for anything else."""
    if isinstance(X, np.ndarray):
        return None
    if type(X).__name__ == "RecordBatch":  # of pyarrow, which narwhals does not read
        X = sys.modules["pyarrow"].Table.from_batches([X])
    try:
        frame = nw.from_native(X, pass_through=True)
    except nw.exceptions.DuplicateError:  # pandas allows that; it is read as an array
        return None
    return frame if isinstance(frame, nw.DataFrame | nw.LazyFrame) else None


def in_memory(X: Any, *per_row: Any) -> tuple[Any, ...]:
    """X with its labels and weights, none of them lazy any more."""
    if not is_dask(X) and isinstance(as_frame(X), nw.LazyFrame):
        raise TypeError(
            f"X is a lazy frame ({type(X).__name__}), whose rows are not computed yet. "
            "Collect it first, as with X.collect() in polars."
        )
    inputs = X, *per_row
    return computed_together(*inputs) if any(map(is_dask, inputs)) else inputs


def read_numbers(
    X: Any, *, allow_vector: bool = False, limit: float = MAX_MAGNITUDE
) -> tuple[Array, tuple[str, ...]]:
    """Finite numbers, perhaps a view of the user's, and the titles of the columns."""
    frame = as_frame(X)
    table = as_array(X, allow_vector) if frame is None else frame
    check_shape(table.shape, "X")
    titles = column_titles(X, table.shape[1])
    if frame is not None or table.dtype.kind not in "biuf" or np.ma.is_masked(table):
        table = _by_column(table, titles)
    elif table.dtype.kind in "iu" and np.abs(table).max() > 2**53:
        for column, title in zip(table.T, titles, strict=True):
            _warn_if_digits_are_lost(column, title)
    table = np.asarray(table)
    _check_finite(table, titles, limit)
    return table, tuple(titles)


def read_query_numbers(estimator: Any, X: Any) -> Array:
    """Rows for a fitted estimator, with its columns. One feature may be 1-D."""
    (X,) = in_memory(X)
    if hasattr(X, "columns"):
        check_names(estimator, X)  # wrong names explain more than wrong contents do
        return read_numbers(X, limit=np.inf)[0]
    is_column = estimator.n_features_in_ == 1
    array = as_array(X, allow_vector=False)
    table = read_numbers(array, allow_vector=is_column, limit=np.inf)[0]
    if array.ndim == 2:
        check_names(estimator, table)
    return table


def _by_column(table: Any, titles: list[str]) -> Array:
    """The numbers of a frame or an array, whose columns may each have a type."""
    if not isinstance(table, np.ndarray):
        natives = map(_as_numpy, table.iter_columns())
    elif np.ma.is_masked(table):
        is_masked = np.ma.getmaskarray(table).any(axis=0)
        raise ValueError(
            f"There are masked entries in {titles[is_masked.argmax()]}. Drop or impute "
            "those rows." + _pointer("X")
        )
    else:
        natives = map(np.asarray, table.T)
    columns = list(map(_real_numbers, natives, titles))
    for column, title in zip(columns, titles, strict=True):
        _warn_if_digits_are_lost(column, title)
    return columns[0][:, None] if len(columns) == 1 else np.column_stack(columns)


def _as_numpy(series: Any) -> Array:
    if series.dtype in LONG_INTEGERS:
        return np.array(series.to_list(), object)
    return np.asarray(series.to_native())


def as_array(X: Any, allow_vector: bool, keeps_types: bool = False) -> Array:
    """With `keeps_types`, lists give objects even if all of those are numbers."""
    if issparse(X):
        raise TypeError("X is sparse, but dense data is required. Pass X.toarray().")
    if isinstance(X, list | tuple):
        # Without the dtype, numpy would turn the numbers of mixed rows into text.
        array = np.asarray(X, object)
        if array.ndim == 1 and any(
            hasattr(row, "__len__") and np.ndim(row) for row in X
        ):
            raise ValueError("The rows of X must all have the same length.")
        if not keeps_types and (numbers := np.asarray(X)).dtype.kind in "biuf":
            array = numbers
    else:
        array = X if np.ma.isMaskedArray(X) else np.asarray(X)
    return array.reshape(-1, 1) if allow_vector and array.ndim < 2 else array


# --------------------------------------------------------------------------------------
# Turning what users pass into arrays of finite numbers, or into a clear error.


_TIMES = (
    datetime.date,
    datetime.time,
    datetime.timedelta,
    np.datetime64,
    np.timedelta64,
)


def read_vector(values: Any, name: str, *, keep_missing: bool = False) -> Array:
    """Read a number, a 1-D array or a single column. Missing values become NaN."""
    vector = _real_numbers(_rectangular(values, name), name).astype(float, copy=False)
    if vector.size == 0 or vector.shape[1:] not in ((), (1,)):
        raise ValueError(f"{name} must be 1-D and not empty; got shape {vector.shape}.")
    if np.ma.is_masked(values):
        vector = np.where(np.ma.getmaskarray(values), np.nan, vector)
    checked = np.where(np.isnan(vector), 0, vector) if keep_missing else vector
    _check_finite(checked.reshape(-1, 1), [name], np.inf)
    return vector.ravel()


def _rectangular(values: Any, name: str) -> Array:
    try:
        return np.asarray(values)
    except ValueError as error:
        raise ValueError(
            f"The rows of {name} must all have the same length."
        ) from error


def check_shape(shape: tuple[int, ...], name: str) -> None:
    if len(shape) != 2:
        raise ValueError(
            f"Expected a 2-D X of shape (n_samples, n_features); got a {len(shape)}-D "
            f"one of shape {shape}. Reshape your data: X.reshape(-1, 1) or "
            "series.to_frame() for one feature, X.reshape(1, -1) for one sample."
        )
    for size, noun in zip(shape, ("sample", "feature"), strict=True):
        if size == 0:
            raise ValueError(
                f"{name} is empty: it has 0 {noun}(s) (shape={shape}) while a minimum "
                "of 1 is required."
            )


def _real_numbers(values: Array, column_name: str) -> Array:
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
    advice = " For a density, TabularKernelDensity takes such a column."
    return advice if column_name.endswith("X") else ""


def _warn_if_digits_are_lost(values: Array, column_name: str) -> None:
    if values.dtype.kind not in "iuO" or not values.size:
        return
    if (largest := max(-int(values.min()), int(values.max()))) <= 2**53:
        return
    low, high = map(int, np.quantile(values, [0.25, 0.75], method="nearest"))
    # A bandwidth can be 1% of the quartiles' range, and must span many floats.
    if 0 < high - low < 1000 * (step := math.ulp(largest)):
        warn(
            PrecisionWarning,
            f"The integers in {column_name} reach {largest:.3g}, where floats lie "
            f"{step:g} apart, so they lose digits that matter. Subtract an offset "
            "first.",
            column_name,
        )


def _check_finite(table: Array, column_names: Sequence[str], limit: float) -> None:
    if table.dtype == float and table.flags.c_contiguous:
        with np.errstate(over="ignore", invalid="ignore"):
            if np.sqrt(np.vdot(table, table)) < limit:  # one fast pass for usual data
                return
    if -limit < float(table.min()) and float(table.max()) < limit:
        return
    for column, column_name in zip(table.T, column_names, strict=True):
        largest = np.abs(column.astype(float)).max()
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


# --------------------------------------------------------------------------------------
# The columns of the user's table: their names, and how messages refer to them.


def column_titles(X: Any, n_features: int, name: str = "X") -> list[str]:
    """How messages refer to each column."""
    if hasattr(X, "columns") and (keys := _column_keys(X)):
        return [f"column {key!r} of {name}" for key in keys]
    if n_features == 1:
        return [name]
    return [f"column {k} of {name}" for k in range(n_features)]


def _column_keys(X: Any) -> list[Any]:
    if is_dask(X):  # which narwhals reads only with a plugin
        return list(getattr(X, "columns", []))
    return [] if (frame := as_frame(X)) is None else frame.columns


# --------------------------------------------------------------------------------------
# The columns that a fit saw: recording them, and holding later input to them.


def record_features(estimator: Any, X: Any, table: Array) -> None:
    """Set n_features_in_ and feature_names_in_."""
    if not hasattr(X, "columns"):
        estimator.n_features_in_ = table.shape[1]
        vars(estimator).pop("feature_names_in_", None)
        return
    named = table if is_dask(X) else X
    validate_data(estimator, named, reset=True, skip_check_array=True)
    if names := feature_names(X):
        estimator.feature_names_in_ = np.array(names, dtype=object)


def check_names(estimator: Any, X: Any) -> None:
    names = feature_names(X)
    fitted = list(getattr(estimator, "feature_names_in_", []))
    # This spares a usual query a call that takes longer than a small sum.
    if names == fitted and (names or X.shape[1] == estimator.n_features_in_):
        return
    validate_data(estimator, X, reset=False, skip_check_array=True)
    if names and fitted:
        raise ValueError(
            f"The feature names should be those of fit, {fitted}; got {names}."
        )


def feature_names(X: Any) -> list[str]:
    """scikit-learn 1.6 misses the names of a polars 2 frame, so read them here."""
    names = _column_keys(X)
    return names if all(isinstance(name, str) for name in names) else []
