"""Reading the `y` of a classifier or a regressor, and the priors of classes."""

from typing import Any

import numpy as np
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import column_or_1d

from .._typing import Array
from .numbers import read_vector


def read_labels(y: Any, n_rows: int) -> tuple[Array, Array]:
    """The sorted classes, and each row's index among them."""
    if y is None:
        raise ValueError(
            "A classifier requires y to be passed, but the target y is None."
        )
    labels = column_or_1d(y, warn=True)
    if len(labels) != n_rows:
        raise ValueError(
            f"y must have one label per row; got {len(labels)} for {n_rows} rows."
        )
    if labels.dtype.kind == "O":
        is_missing = any(v is None or str(v != v) != "False" for v in labels)
    else:
        is_missing = labels.dtype.kind == "f" and not np.isfinite(labels).all()
    if is_missing:
        raise ValueError("y has missing values (NaN) or infinities. Drop those rows.")
    check_classification_targets(labels)
    return np.unique(labels, return_inverse=True)


def read_target(y: Any, n_rows: int) -> Array:
    """The numbers that a regressor predicts."""
    if y is None:
        raise ValueError(
            "A regressor requires y to be passed, but the target y is None."
        )
    given = column_or_1d(np.asarray(y), warn=True)
    numbers = read_vector(y if np.ma.isMaskedArray(y) else given, "y")
    if len(numbers) != n_rows:
        raise ValueError(
            f"y must have one value per row; got {len(numbers)} for {n_rows} rows."
        )
    return numbers.astype(np.float32) if given.dtype == np.float32 else numbers


def read_priors(given: Any, classes: Array, totals: Array) -> Array:
    """In the order of the classes, whose weights are `totals`."""
    if given is None:
        return totals / totals.sum()
    values = given
    labels = classes.tolist()
    if _has_labels(given, labels):
        if set(given.keys()) != set(labels):
            raise ValueError(
                f"The labels of priors, {list(given.keys())}, are not the classes, "
                f"{labels}. Give priors by label or in sorted order, as a list. Use a "
                "list inside a VotingClassifier or the like, which renumbers the "
                "classes."
            )
        values = list(map(dict(given.items()).get, labels))
    priors = np.empty(0) if isinstance(values, str) else read_vector(values, "priors")
    # The tolerance admits thirds that are written as 0.333.
    if len(priors) != len(labels) or priors.min() < 0 or abs(priors.sum() - 1) > 0.01:
        raise ValueError(
            f"priors must be {len(labels)} probabilities that sum to 1, one for each "
            f"class, by label or in sorted order; got {given!r}."
        )
    if np.any((priors > 0) & (totals == 0)):
        raise ValueError(
            "A class whose rows all have weight 0 has no density. Set its entry in "
            "priors to 0."
        )
    return priors / priors.sum()


def _has_labels(priors: Any, classes: list[Any]) -> bool:
    """As a dict has, and a Series from value_counts, which is in order of frequency."""
    if not hasattr(priors, "keys"):
        return False
    # A Series that was made without an index has only its positions for keys.
    is_numbered = type(priors.keys()).__name__ == "RangeIndex"
    is_unlabelled = is_numbered and list(priors.keys()) == list(range(len(priors)))
    return not is_unlabelled or set(priors.keys()) == set(classes)
