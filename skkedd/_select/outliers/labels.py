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

_RARE = 0.02  # of the typical chance, as a normal's density is 2.8 deviations out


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
            has_kernel = np.isin(levels, x[kernels])
            codes = np.where(has_kernel, np.cumsum(has_kernel) - 1, np.nan)
            shares = np.append(totals / totals.sum(), each.column.unseen)
            found[k] = LevelCodes(
                levels, codes, np.log(shares * _factors(shares, shares[:-1]))
            )
    return found
