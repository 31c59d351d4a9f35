"""Bayes' rule on an estimate of each class."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.special import log_softmax

from .._model.columns.features import Inputs
from .._model.components import Components
from .._model.conditional.levels import LevelModel
from .._model.plain import PlainEstimate
from .._sums import Execution
from .._typing import Array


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
    """As `log_posteriors`, with the model's opinions. `values` is X in compact form."""
    seen = list(by_class)  # the classes that have rows, which are the model's levels
    shares = np.zeros(len(priors))
    shares[seen] = model.shares
    chances = np.exp(log_posteriors(by_class, shares, X)[:, seen])

    def log_chances(inputs: Inputs, rows: slice) -> Array:
        return model.log_chances(inputs, [chances[rows]])

    pooled = model.trend.features.by_part(log_chances, values, execution)
    logs = np.full((len(X), len(priors)), -np.inf)
    logs[:, seen] = pooled - np.log(model.shares)
    return _with_priors(logs, priors)


def _with_priors(log_likelihoods: Array, priors: Array) -> Array:
    """Bayes' rule, in logarithms."""
    logs = np.where(priors > 0, log_likelihoods, -np.inf)
    # Far from the data, the priors would be lost beside the size of these.
    logs -= logs.max(axis=1, keepdims=True)
    return log_softmax(logs + np.log(np.where(priors > 0, priors, 1)), axis=1)
