"""The codes of labels, and kernels under which a rare label is as odd as a far number.

No label of n rows can be rarer than 1 / n, while a Gaussian's tail has no such floor.
So a chance that is far below the typical one counts twice from there on.
"""

from dataclasses import replace

import numpy as np

from ..._data.points import Table
from ..._model.features import Features
from ..._model.outliers.encoding import LevelCodes
from ..._sums.table.mixed import Transitions
from ..._typing import Array

# Of the typical chance. At 0.02, a pair of labels that occurs once in 300 rows was not
# among the lowest 2% of the scores.
_RARE = 0.1


def with_thin_tails(kernel: Transitions) -> Transitions:
    if kernel.table is not None:
        return replace(
            kernel, table=kernel.table * _factors(kernel.table, kernel.shares)
        )
    moved = (1 - kernel.stay) * kernel.shares
    return replace(kernel, shares=kernel.shares * _factors(moved, kernel.shares))


def _factors(chances: Array, shares: Array) -> Array:
    typical = np.exp(shares @ np.log(shares))
    return np.minimum(chances / (_RARE * typical), 1)


def level_codes(
    features: Features, rows: Table, kernels: Array
) -> dict[int, LevelCodes]:
    """`kernels` are the indices of the rows that get one."""
    found = {}
    for k, each in enumerate(features.columns.values()):
        if not each.is_ordered:
            x = rows.X[:, k]
            is_known = ~np.isnan(x)
            levels, index = np.unique(x[is_known], return_inverse=True)
            totals = np.bincount(index, rows.weights[is_known])
            # Without its own row, a level of one row is one that was never seen.
            recurs = totals > 1.5 * np.bincount(
                index, rows.own[is_known]
            ) / np.bincount(index)
            has_kernel = recurs & np.isin(levels, x[kernels])
            codes = np.where(has_kernel, np.cumsum(has_kernel) - 1, np.nan)
            shares = totals / totals.sum()
            chances = np.append(shares, 0) * np.append(recurs, 0)
            chances = np.maximum(chances, each.column.unseen)
            found[k] = LevelCodes(
                levels, codes, np.log(chances * _factors(chances, shares))
            )
    return found
