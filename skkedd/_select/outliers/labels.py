"""The codes of labels, and kernels under which a rare label is as odd as a far number.

No label of n rows can be rarer than 1 / n, while a Gaussian's tail has no such floor.
So a chance that is far below the typical one counts twice from there on.
"""

from dataclasses import replace

import numpy as np

from ..._data.points import Table
from ..._model.columns.features import Features
from ..._model.outliers.encoding import LevelCodes
from ..._sums.table.levels import LevelKernel
from ..._typing import Array

# Of the typical chance. At 0.02, a pair of labels that occurs once in 300 rows was not
# among the lowest 2% of the scores.
_RARE = 0.1


def with_thin_tails(kernel: LevelKernel) -> LevelKernel:
    typical = _typical(kernel.shares)
    if kernel.table is not None:
        return replace(kernel, table=kernel.table * _factors(kernel.table / typical))
    moved = kernel.moved_share * kernel.shares
    return replace(kernel, shares=kernel.shares * _factors(moved / typical))


def level_codes(
    features: Features, rows: Table, growth: float = 1.0
) -> dict[int, LevelCodes]:
    """The rows are `growth` times as many as those that the features come from."""
    return {
        k: _codes(replace(rows, X=rows.X[:, [k]]), each.column.unseen / growth)
        for k, each in enumerate(features.columns.values())
        if not each.is_ordered
    }


def _codes(column: Table, least_chance: float) -> LevelCodes:
    known = column.take(~np.isnan(column.x))
    if not len(known):
        return LevelCodes(np.empty(0), np.empty(0), np.zeros(1))
    levels, index = np.unique(known.x, return_inverse=True)
    shares = np.bincount(index, known.weights) / known.weights.sum()
    # Without its own row, a level of one row is one that was never seen. The other such
    # rows show how often that happens (Good 1953).
    recurs = np.bincount(index, known.weights / known.own) > 1.5
    of_others = shares[~recurs].sum() - shares[~recurs].max(initial=0)
    of_unseen = max(of_others, least_chance)
    chances = np.append(np.where(recurs, shares, of_unseen), of_unseen)
    ratios = np.minimum(chances / _typical(shares), 1)

    codes = np.where(recurs, np.cumsum(recurs) - 1, np.nan)
    return LevelCodes(levels, codes, np.log(ratios * _factors(ratios)))


def _typical(shares: Array) -> float:
    """The geometric mean, over the rows, of the share of a row's level."""
    return np.exp(shares @ np.log(shares))


def _factors(ratios: Array) -> Array:
    """For chances over the typical one."""
    return np.minimum(ratios / _RARE, 1)
