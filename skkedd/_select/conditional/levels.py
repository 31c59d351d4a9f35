"""Fitting the chances of classes, or of the point masses of a number."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from ..._data.points import Table
from ..._data.thinning import thinned_by_group
from ..._model.columns.features import Features
from ..._model.conditional.levels import LevelModel, log_opinions, pooled
from ..._sums import Execution
from ..._sums.table.tiles import LeftOut
from ..._typing import Array
from .neighbours import MOST_NEIGHBOURS, Matches, best_bandwidths
from .trend import MOST_FITTED, MOST_SEARCHED, Targets, TrendFit


def fit_levels(
    features: Features,
    rows: Table,
    codes: Array,
    execution: Execution,
    further: Sequence[Callable[[Array], Array]] = (),
) -> LevelModel:
    """All `codes` from 0 to the greatest occur.

    Each of `further` gives, for the indices of some rows, its leave-one-out chances.
    """
    shares = np.bincount(codes, rows.weights)
    levels = np.arange(len(shares))
    every = Targets(rows, codes, lambda index: 1.0 * (codes[index, None] == levels))
    targets, in_all = every.thinned(MOST_FITTED)
    execution.report("Levels, step 1 of 2: their trend")
    fit = TrendFit(features, targets, execution)

    execution.report("Levels, step 2 of 2: their neighbours")
    few, in_fit = targets.thinned(MOST_NEIGHBOURS)
    order = np.argsort(few.groups, kind="stable")
    in_fit = in_fit[order]
    outcomes = few.groups[order]
    table = few.rows.take(order)
    table = replace(table, X=features.expand(table.X).near)

    def matches(held: Array, _: float) -> Matches:
        is_same = outcomes[held, None] == outcomes
        background = shares[outcomes[held]] / table.effective_size
        return Matches(is_same.astype(np.float32), None, background)

    bandwidths = best_bandwidths(table, features.groups, matches)
    neighbours = bandwidths.neighbours(table, outcomes)

    judges, held = thinned_by_group(table, outcomes, MOST_SEARCHED)
    others = [neighbours.chances(judges.X, LeftOut.own_rows(table, held))]
    others += [chances(in_all[in_fit[held]]) for chances in further]
    opinions = log_opinions(shares, fit.left_out(in_fit[held])[0], others)
    powers = _best_powers(shares, opinions, outcomes[held], judges)
    return LevelModel(shares, fit.trend, neighbours, powers)


def _best_powers(shares: Array, opinions: Array, codes: Array, rows: Table) -> Array:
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
    return found.round(4)  # so that the last digits of the search do not show
