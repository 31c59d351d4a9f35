"""Reading the classes and their priors, and Bayes' rule on an estimate of each."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import log_softmax
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import column_or_1d

from ..._core.typing import Array
from ..._data.reader import read_vector
from ..._density.mixture.components import Components
from ..._density.plain import PlainEstimate
from ..._sums.execution import Execution
from ..columns.features import Inputs
from ..columns.spelling import warn_of_spellings
from ..conditional.levels import LevelModel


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
    classes, codes = np.unique(labels, return_inverse=True)
    warn_of_spellings("y", classes)
    return classes, codes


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


def split_by_class(pooled: PlainEstimate, codes: Array) -> dict[int, PlainEstimate]:
    """The same kernel on the rows of each class. `codes` number the classes from 0."""
    sample = pooled.sample
    return {
        code: replace(
            pooled, sample=replace(sample, rows=sample.rows.take(codes == code))
        )
        for code in np.unique(codes).tolist()
    }


def log_posteriors(
    by_class: Mapping[int, PlainEstimate | Components], priors: Array, X: Array
) -> Array:
    """Of shape (n_queries, n_classes). A class without rows has no chance."""
    logs = np.full((len(X), len(priors)), -np.inf)
    for code, estimate in by_class.items():
        if priors[code] > 0:
            logs[:, code] = estimate.log_density(X)
    return _with_priors(logs, priors)


def pooled_log_posteriors(
    model: LevelModel,
    by_class: Mapping[int, PlainEstimate | Components],
    priors: Array,
    values: Array,
    X: Array,
    execution: Execution,
) -> Array:
    """As `log_posteriors`, with the model's opinions. `values` are X's raw rows."""
    seen = list(by_class)  # the classes that have rows, which are the model's levels
    shares = np.zeros(len(priors))
    shares[seen] = model.shares
    chances = np.exp(log_posteriors(by_class, shares, X)[:, seen])

    def log_chances(inputs: Inputs, rows: slice) -> Array:
        return model.log_chances(inputs, [chances[rows]])

    pooled = model.process.features.by_part(log_chances, values, execution)
    logs = np.full((len(X), len(priors)), -np.inf)
    logs[:, seen] = pooled - np.log(model.shares)
    return _with_priors(logs, priors)


def _with_priors(log_likelihoods: Array, priors: Array) -> Array:
    """Bayes' rule, in logarithms."""
    logs = np.where(priors > 0, log_likelihoods, -np.inf)
    # Far from the data, the priors would be lost beside the size of these.
    logs -= logs.max(axis=1, keepdims=True)
    return log_softmax(logs + np.log(np.where(priors > 0, priors, 1)), axis=1)
