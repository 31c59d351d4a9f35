"""The search for the weights of columns, which drops those that do not earn theirs.

The steps are those of Rprop (Riedmiller and Braun 1993). They use only the signs of the
gradient, so weights of very different sizes converge alike, and rounding errors do not
grow. Between them comes backward elimination.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from ..._core.typing import Array
from ..._data.points import Points
from ..._data.thinning import thinned
from ..columns.features import Features, Inputs

_STEPS_PER_ROUND = 10
_ROUNDS = 3  # the first elimination misses noise that hides behind other noise
# The log-likelihood that a column must add. It is the Bayesian information criterion's
# price for 1,000 rows. With no elimination, 20 columns of noise cost 11% more loss.
_PRICE = 3.5
# A wide table is tested in this many batches, of columns with like weights. A column
# of noise gains under half a unit on average, which is the price of each further one.
_MOST_TESTS = 40
_FURTHER_PRICE = 0.5
_FLAT = 1e-6  # a slope below this may have its sign from rounding


class Likelihood(Protocol):
    """Its parameters are logarithms. Minus infinity drops a weight."""

    def value(self, parameters: Array) -> float: ...

    def gradient(self, parameters: Array) -> Array: ...

    def without(self, parameters: Array, dropped: Array) -> list[Array]:
        """Guesses at the best parameters if those with these indices are dropped."""


def best_parameters(
    likelihood: Likelihood, start: Array, limits: Array, droppable: Array
) -> Array:
    """`limits` have the shape (2, n_parameters).

    Each row of `droppable` has the indices of the parameters of one group of features.
    """
    parameters = start
    steps = np.ones(len(start))
    for turn in range(_ROUNDS):
        if turn:
            parameters = _eliminated(likelihood, parameters, droppable)
        steps = np.maximum(steps, 0.3)  # the optimum has moved
        before = np.zeros(len(start))
        for _ in range(_STEPS_PER_ROUND):
            slopes = likelihood.gradient(parameters)
            signs = np.sign(slopes) * (np.abs(slopes) > _FLAT)
            agreement = signs * before
            steps *= np.select([agreement > 0, agreement < 0], [1.2, 0.5], 1)
            steps = np.minimum(steps, 2)
            before = signs * (agreement >= 0)  # after an overshoot, wait one step
            moved = np.clip(parameters + before * steps, *limits)
            parameters = np.where(np.isfinite(parameters), moved, parameters)
    return parameters


def _eliminated(likelihood: Likelihood, parameters: Array, droppable: Array) -> Array:
    sizes = np.exp(parameters[droppable]).sum(axis=1)
    order = np.argsort(sizes, kind="stable")
    candidates = droppable[order[sizes[order] > 0]]
    if not len(candidates):
        return parameters
    current = likelihood.value(parameters)
    for batch in np.array_split(candidates, min(len(candidates), _MOST_TESTS)):
        guesses = likelihood.without(parameters, batch)
        values = list(map(likelihood.value, guesses))
        value = max(values)
        if current - value < _PRICE + _FURTHER_PRICE * (len(batch) - 1):
            parameters = guesses[values.index(value)]
            current = value
    return parameters


_N_PROBES = 200  # rows, which give a share to about a tenth of itself


def importance(
    features: Features, rows: Points, is_used: Array, predict: Callable[[Inputs], Array]
) -> Array:
    """Each column's share in how far predictions move when it is shuffled.

    This is the permutation importance of Breiman (2001), without the true outcomes.
    """
    probes = thinned(rows, _N_PROBES)
    inputs = features.expand(probes.X)
    order = np.random.default_rng(0).permutation(len(probes))
    before = predict(inputs)
    changes = np.zeros(len(features.columns))
    for k in np.unique(features.owners[is_used]):
        is_moved = features.owners == k
        is_missing = inputs.is_missing.copy()
        is_missing[:, k] = is_missing[order, k]
        near, linear = (np.where(is_moved, each[order], each) for each in inputs[:2])
        moves = np.abs(
            predict(Inputs(near, linear, is_missing, inputs.beyond)) - before
        )
        changes[k] = probes.weights @ moves.mean(axis=1)
    return changes / (changes.sum() or 1)
