"""The columns that a fit saw: recording them, and holding later input to them."""

from typing import Any

import numpy as np
from scipy.sparse import issparse
from sklearn.utils.validation import validate_data

from .._typing import Array
from .lazy import in_memory
from .libraries import is_dask
from .names import column_keys
from .numbers import as_rectangular_array, read_table


def record_features(estimator: Any, X: Any, table: Array) -> None:
    """Set n_features_in_ and feature_names_in_."""
    named = X if hasattr(X, "columns") and not is_dask(X) else table
    validate_data(estimator, named, reset=True, skip_check_array=True)
    if names := _feature_names(X):
        estimator.feature_names_in_ = np.array(names, dtype=object)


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


def read_query_table(estimator: Any, X: Any) -> Array:
    """Read points for a fitted estimator; with one feature they may be 1-D."""
    X = in_memory(X)[0]
    if hasattr(X, "columns"):
        check_names(estimator, X)  # wrong names explain more than wrong contents do
        return read_table(X, limit=np.inf)
    X = X if issparse(X) or np.ma.is_masked(X) else as_rectangular_array(X, "X")
    is_vector = X.ndim < 2 and estimator.n_features_in_ == 1
    table = read_table(X, allow_vector=is_vector, limit=np.inf)
    if not is_vector:
        validate_data(estimator, table, reset=False, skip_check_array=True)
    return table


def _feature_names(X: Any) -> list[str]:
    """scikit-learn 1.6 misses the names of a polars 2 frame, so read them here."""
    names = column_keys(X)
    return names if all(isinstance(name, str) for name in names) else []
