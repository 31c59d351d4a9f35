"""The probability of each class or point mass, given the other columns.

Several opinions are multiplied, each to a power: a logarithmic opinion pool (Genest and
Zidek 1986). An opinion is a probability over the level's share of all rows.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax

from ..._core.typing import Array
from ..._data.points import Points
from ..._data.thinning import thinned_by_group
from ..._storage import stored_as
from ..._sums.execution import Execution
from ..._sums.multivariate.tiles import LeftOut
from ..columns.features import Features, Inputs
from .gaussian_process import (
    MOST_FITTED,
    MOST_SEARCHED,
    GaussianProcess,
    ProcessFit,
    Targets,
)
from .nadaraya_watson import MOST_NEIGHBOURS, Matches, NadarayaWatson, best_bandwidths

# The least opinions, so that none has a veto (benchmarks/classification.py). That of a
# trend is higher, as it is fitted to indicators by least squares, and so is rough at 0.
_LEAST_OF_A_PROCESS = 0.1
_LEAST_OF_OTHERS = 0.003


@stored_as("level model")
@dataclass(frozen=True, eq=False)
class LevelModel:
    shares: Array  # (n_levels,)
    process: GaussianProcess  # of the indicators of the levels
    nadaraya_watson: NadarayaWatson
    powers: Array  # for the Gaussian process, the neighbours and any further opinions

    def log_chances(self, inputs: Inputs, further: Sequence[Array] = ()) -> Array:
        """Shape (n_rows, n_levels). `further` are probabilities of that shape."""
        opinions = log_opinions(
            self.shares,
            self.process.at(inputs)[0],
            [self.nadaraya_watson.chances(inputs.near), *further],
        )
        return pooled(self.shares, opinions, self.powers[: opinions.shape[2]])

    @property
    def is_used(self) -> Array:
        return self.process.covariance.is_used | (self.nadaraya_watson.factors > 0)


def log_opinions(shares: Array, means: Array, others: Sequence[Array]) -> Array:
    """Shape (n_rows, n_levels, n_opinions). `means` are the Gaussian process's."""
    of_process = np.maximum(means, 0) / shares + _LEAST_OF_A_PROCESS
    of_others = [chances / shares + _LEAST_OF_OTHERS for chances in others]
    return np.log(np.stack([of_process, *of_others], axis=2))


def pooled(shares: Array, opinions: Array, powers: Array) -> Array:
    return log_softmax(np.log(shares) + opinions @ powers, axis=1)


def fit_levels(
    features: Features,
    rows: Points,
    codes: Array,
    execution: Execution,
    discriminant: Callable[[Array], Array] | None = None,
) -> LevelModel:
    """All `codes` from 0 to the greatest occur.

    A classifier passes its `discriminant`, which gives the leave-one-out chances at the
    indices of some rows.
    """
    shares = np.bincount(codes, rows.weights)
    levels = np.arange(len(shares))
    every = Targets(rows, codes, lambda index: 1.0 * (codes[index, None] == levels))
    targets, in_all = every.thinned(MOST_FITTED)
    execution.report("Levels, step 1 of 2: their trend")
    fit = ProcessFit(features, targets, execution)

    execution.report("Levels, step 2 of 2: their neighbours")
    few, in_fit = targets.thinned(MOST_NEIGHBOURS)
    order = np.argsort(few.groups, kind="stable")
    in_fit = in_fit[order]
    outcomes = few.groups[order]
    points = few.rows.take(order)
    points = replace(points, X=features.expand(points.X).near)

    def matches(held: Array, width: float, with_slopes: bool) -> Matches:
        is_same = outcomes[held, None] == outcomes
        background = shares[outcomes[held]] / points.effective_size
        return Matches(is_same.astype(np.float32), None, background)

    bandwidths = best_bandwidths(points, features.groups, matches, execution)
    nadaraya_watson = bandwidths.nadaraya_watson(points, outcomes)

    judges, held = thinned_by_group(points, outcomes, MOST_SEARCHED)
    others = [nadaraya_watson.chances(judges.X, LeftOut.own_rows(points, held))]
    if discriminant is not None:
        others.append(discriminant(in_all[in_fit[held]]))
    means = fit.left_out(in_fit[held])[0]
    opinions = log_opinions(shares, means, others)
    powers = _best_powers(shares, opinions, outcomes[held], judges)
    return LevelModel(shares, fit.process, nadaraya_watson, powers)


def _best_powers(shares: Array, opinions: Array, codes: Array, rows: Points) -> Array:
    """By the likelihood of the left-out opinions: stacking (Wolpert 1992)."""
    counts = rows.weights * rows.effective_size
    totals = np.bincount(codes, counts)[codes, None]
    # One observation's doubt for each level keeps powers finite (Platt 1999).
    is_own_level = codes[:, None] == np.arange(len(shares))
    wanted = (totals * is_own_level + shares) / (totals + 1)
    # No opinion can foretell a row that is alone in its level.
    counts = counts * (np.bincount(codes, rows.weights / rows.own)[codes] > 1.5)
    equal = np.full(opinions.shape[2], 1 / opinions.shape[2])

    def loss(powers: Array) -> tuple[float, Array]:
        logs = pooled(shares, opinions, powers)  # (n_rows, n_levels)
        errors = counts[:, None] * (np.exp(logs) - wanted)
        # A standard normal prior decides between opinions that agree.
        offsets = powers - equal
        value = offsets @ offsets / 2 - counts @ np.vecdot(wanted, logs)
        return value, offsets + np.tensordot(errors, opinions)

    bounds = [(0, None)] * len(equal)
    found = minimize(loss, equal, jac=True, bounds=bounds, tol=1e-13).x
    return found.round(3)  # single floats leave the later digits to chance
