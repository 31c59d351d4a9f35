"""Kernel sizes rounded to a few values, for sums on a grid.

A grid sums in linear time, but for one bandwidth only. So one feature, and a large table
of two, get a part of the mixture for each size. Other tables keep a size for each row.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._typing import Array

_RUNGS_PER_DOUBLING = 3  # a kernel is then within 12% of its size


class Rung(NamedTuple):
    size: float
    rows: Array
    weights: Array  # what each of those rows gives to this rung


def rungs(sizes: Array, weights: Array, splits_rows: bool) -> Iterator[Rung]:
    """Each row goes to the nearest rung, or is split between the two around it.

    Splitting keeps the estimate smooth, and doubles the cost of a direct sum. The rung
    that is nearest to the size 1 comes first.
    """
    positions = (_RUNGS_PER_DOUBLING * np.log2(sizes)).round(9 if splits_rows else 0)
    used = np.union1d(np.floor(positions), np.ceil(positions))
    for position in used[np.argsort(np.abs(used), kind="stable")]:
        given = weights * np.maximum(1 - np.abs(positions - position), 0)
        rows = np.flatnonzero(given)
        yield Rung(2 ** (position / _RUNGS_PER_DOUBLING), rows, given[rows])
