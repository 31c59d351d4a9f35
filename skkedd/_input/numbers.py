"""Turning what users pass into arrays of finite numbers, or into a clear error."""

import datetime
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import issparse

from .._parameters import MAX_MAGNITUDE
from .._typing import Array
from .._warnings import warn
from .libraries import as_frame
from .names import column_titles

_TIMES = (
    datetime.date,
    datetime.time,
    datetime.timedelta,
    np.datetime64,
    np.timedelta64,
)


def read_table(
    X: Any, *, allow_vector: bool = False, limit: float = MAX_MAGNITUDE
) -> Array:
    """Return a 2-D array of real numbers, which may be a view of the input."""
    check_dense(X)
    if (frame := as_frame(X)) is not None and frame.columns:
        column_names = column_titles(X, len(frame.columns))
        series = (np.asarray(frame.get_column(k).to_native()) for k in frame.columns)
        columns = list(map(_numbers, series, column_names))
        for column, column_name in zip(columns, column_names, strict=True):
            _warn_if_digits_are_lost(column, column_name)
        table = columns[0][:, None] if len(columns) == 1 else np.column_stack(columns)
    else:
        table = as_rectangular_array(X, "X")
        if allow_vector and table.ndim < 2:
            table = table.reshape(-1, 1)
        check_shape(table.shape)
        column_names = column_titles(X, table.shape[1])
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


def read_vector(values: Any, name: str, *, keep_missing: bool = False) -> Array:
    """Read a number, a 1-D array or a single column. Missing values become NaN."""
    vector = _numbers(as_rectangular_array(values, name), name).astype(
        float, copy=False
    )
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


def as_rectangular_array(values: Any, name: str) -> Array:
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
