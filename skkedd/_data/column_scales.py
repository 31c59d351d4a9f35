"""What raw tables need: a unit for each column, and which repeated rows are copies."""

import math
from typing import NamedTuple

import numpy as np

from .._typing import Array
from .sample import Sample

_FENCE = 3.0  # Tukey's, for values that are far out


class ColumnScales(NamedTuple):
    scale: Array
    fences: Array  # shape (2, d); values beyond them count as lying on them


def column_scales(sample: Sample) -> ColumnScales:
    """Winsorised standard deviations, where a value counts by the root of its weight.

    That changes nothing for a continuous column. A rare 1 among zeros would otherwise
    lie sqrt(n) deviations out, and drown every other column.
    """
    rows = sample.rows
    found = []
    for k, column in enumerate(rows.X.T):
        x, index = np.unique(column, return_inverse=True)
        shares = np.sqrt(np.bincount(index, rows.weights))
        shares /= shares.sum()
        # The margin keeps rounding from deciding between two values.
        low, high = x[np.searchsorted(np.cumsum(shares), [0.05 + 1e-9, 0.95 - 1e-9])]
        reach = _FENCE * (high - low) if high > low else math.inf
        offsets = (x.clip(low, high) if high > low else x) - low
        size = np.abs(offsets).max()
        if sample.is_constant[k]:
            # It has no unit of its own, so it gets that of a 0/1 column with one 1.
            spread = max(1.0, 1000 * size) * sample.n**-0.25
        else:
            offsets /= size
            spread = size * math.sqrt(shares @ (offsets - shares @ offsets) ** 2)
        found.append((spread, low - reach, high + reach))
    spread, *fences = np.transpose(found)
    return ColumnScales(spread, np.array(fences))
