"""Checks of scalar parameters."""

import math
import sys
from collections.abc import Collection, Mapping
from numbers import Integral, Real
from typing import Any, cast

import numpy as np
from sklearn.utils import check_random_state

from .typing import Array, Bounds, Order, Random, Seed

MAX_OUTPUT_VALUES = 2**28  # 2 GiB
# Squares of values and of their ratios to a bandwidth must stay finite.
MAX_MAGNITUDE = 1e100
MAX_DERIV_ORDER = 20  # the highest that the tests check against mpmath
MAX_COLUMNS = 2000  # with which a kernel's full matrix takes a minute and a gigabyte


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def is_list(value: Any) -> bool:
    return isinstance(value, tuple | list | np.ndarray)


def is_auto(value: Any) -> bool:
    return isinstance(value, str) and value.lower() == "auto"


def is_matrix(value: Any) -> bool:
    return np.array(value, dtype=object).ndim == 2


def is_dask(values: Any) -> bool:
    return hasattr(values, "__dask_graph__")


def check_flag(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def check_integer(value: Any, name: str, low: int = 0, high: float = math.inf) -> int:
    is_whole = isinstance(value, int | Integral) and not isinstance(value, bool)
    if not is_whole or not low <= value <= high:
        span = f"of at least {low}" if high == math.inf else f"from {low} to {high}"
        raise ValueError(f"{name} must be an integer {span}; got {value!r}.")
    return int(value)


def check_order(order: Any, n_features: int) -> Order:
    """Return an int, or with several features possibly a tuple of ints."""
    if not isinstance(order, tuple | list):
        orders = [check_integer(order, "deriv_order")]
    elif len(order) == n_features:
        orders = [check_integer(k, "each entry of deriv_order") for k in order]
    else:
        raise ValueError(
            f"deriv_order={order!r} needs one entry per feature, and X has "
            f"{n_features} feature(s)."
        )
    if sum(orders) > MAX_DERIV_ORDER:
        raise ValueError(
            f"deriv_order={sum(orders)} is too high: results are accurate up to order "
            f"{MAX_DERIV_ORDER}."
        )
    return tuple(orders) if len(orders) > 1 else orders[0]


def check_scalar_order(order: Any) -> int:
    return cast(int, check_order(check_integer(order, "deriv_order"), 1))


def check_positive(value: Any, name: str) -> float:
    if not is_number(value) or not 0 < value < math.inf:
        raise ValueError(f"{name} must be a positive, finite number; got {value!r}.")
    return float(value)


def check_level(level: Any) -> float:
    if not is_number(level) or not 0 < level < 1:
        raise ValueError(f"level must be between 0 and 1, as 0.95 is; got {level!r}.")
    return float(level)


def check_choice(value: Any, name: str, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value.lower() not in choices:
        raise ValueError(f"{name} must be one of {', '.join(choices)}; got {value!r}.")
    return value.lower()


def check_bandwidths(value: Any, name: str) -> Array:
    """Return positive numbers as a new array of the same shape."""
    try:
        values = np.asarray(value)
    except ValueError:
        values = np.empty(0)
    if values.dtype.kind not in "iuf" or values.size == 0 or not np.all(values > 0):
        raise ValueError(f"{name} must be one or more positive numbers; got {value!r}.")
    values = values.astype(float)
    if not np.all((values <= MAX_MAGNITUDE) & (values >= 1 / MAX_MAGNITUDE)):
        raise ValueError(
            f"{name} must be finite, between {1 / MAX_MAGNITUDE} and {MAX_MAGNITUDE}; "
            f"got {value!r}. Rescale the data if they are in such units."
        )
    return values


def check_per_feature(value: Any, name: str, n_features: int) -> Array:
    """Expand a positive number, or check one per feature, to shape (n_features,)."""
    values = check_bandwidths(value, name)
    if values.shape not in ((), (n_features,)):
        raise ValueError(
            f"{name} must be a number or one number per feature; got shape "
            f"{values.shape} for {n_features} feature(s)."
        )
    return np.broadcast_to(values, n_features).copy()


def check_bounds(bounds: Any) -> Bounds:
    """Return (low, high), with infinities for open sides."""
    if bounds is None:
        return -math.inf, math.inf
    if is_list(bounds) and len(bounds) == 2:
        low = -math.inf if bounds[0] is None else bounds[0]
        high = math.inf if bounds[1] is None else bounds[1]
        if is_number(low) and is_number(high) and low < high:
            return float(low), float(high)
    raise ValueError(
        "bounds must be (low, high) with low < high, and None for an open side; "
        f"got {bounds!r}."
    )


def check_probabilities(q: Any) -> None:
    if q.min() < 0 or q.max() > 1:
        raise ValueError(
            f"ppf takes probabilities from 0 to 1; got values from {q.min()} to "
            f"{q.max()}."
        )


def check_shares(shares: Any, name: str) -> Any:
    if np.any((shares <= 0) | (shares >= 1)):
        raise ValueError(f"{name} must lie between 0 and 1, as 0.5 does; got {shares}.")
    return shares


def check_output_size(n_values: float, advice: str) -> None:
    if n_values > MAX_OUTPUT_VALUES:
        raise ValueError(
            f"The result is too large: {n_values:.3g} values, where the limit is "
            f"{MAX_OUTPUT_VALUES:.3g} (2 GiB). {advice}"
        )


def check_n_samples(n_samples: Any, values_per_draw: int) -> int:
    count = check_integer(n_samples, "n_samples")
    check_output_size(count * values_per_draw, "Draw fewer at a time.")
    return count


def check_seed(seed: Seed) -> Random:
    return seed if isinstance(seed, np.random.Generator) else check_random_state(seed)


def check_max_components(value: Any, auto: int) -> int:
    """As a number. None sets no limit."""
    if value is None:
        return sys.maxsize
    if is_auto(value):
        return auto
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 2:
        raise ValueError(
            f"max_components must be 'auto', None or a whole number from 2 on; got "
            f"{value!r}."
        )
    return int(value)


def read_mapping(values: Any, name: str) -> Mapping[Any, Any]:
    """From a dict, or from a row of a pandas frame."""
    if hasattr(values, "to_dict") and np.ndim(values) == 1:
        return values.to_dict()
    if not isinstance(values, Mapping):
        raise TypeError(
            f"{name} must be a dict or a Series of values by column; got {values!r}."
        )
    return values


def check_width(n_columns: int, most: int = MAX_COLUMNS, advice: str = "") -> None:
    """For a method that holds a matrix of all pairs of columns."""
    if n_columns > most:
        raise ValueError(
            f"X has {n_columns:,} columns, and the limit is {most:,}. Choose some of "
            f"them, or reduce them first, as with sklearn.decomposition.PCA.{advice}"
        )


def per_feature(values: Array) -> Any:
    """As users get it: a float for one feature, else a copy that they may edit."""
    return float(values[0]) if len(values) == 1 else values.copy()
