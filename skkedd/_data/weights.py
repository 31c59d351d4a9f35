"""Reading `sample_weight`, and telling counts from relative weights."""

from typing import Any

import numpy as np

from .._core.arrays import chunks
from .._core.typing import Array
from .._core.warnings import DataWarning, warn
from .reader import read_vector

WEIGHT_KINDS = ("auto", "counts", "relative")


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


def has_weight(weights: Array) -> Array:
    """A share of the total must not underflow."""
    return weights / weights.max() > np.finfo(float).tiny * len(weights)


def are_counts(weights: Array, weight_kind: str) -> bool:
    parts = (weights[part] for part in chunks(len(weights)))
    # From 2^53 on, every float is a whole number, so it says nothing about counting.
    whole = all(w.max() < 2**53 and np.array_equal(w, np.rint(w)) for w in parts)
    if weight_kind == "counts" and not whole:
        raise ValueError(
            "weight_kind='counts' needs whole numbers in sample_weight. Round them, or "
            "use weight_kind='relative'."
        )
    if weight_kind == "auto" and not whole:
        _warn_if_nearly_counts(weights[:: len(weights) // 2**16 | 1])  # enough to tell
    return whole and weight_kind != "relative"


def _warn_if_nearly_counts(weights: Array) -> None:
    is_whole = weights == np.rint(weights)
    if is_whole.mean() >= 0.9 and 1 < weights[is_whole].max() < 2**53:
        warn(
            DataWarning,
            "Nearly all of sample_weight is whole numbers, so weight_kind='auto' is "
            "ambiguous: it reads these as relative, but a fold without the few others "
            "as counts. Set weight_kind='relative', or round them and use 'counts'.",
        )
