"""The scale of each column of a raw table, be it constant, discrete or continuous."""

from typing import NamedTuple

import numpy as np

from .._typing import Array
from .points import Points
from .sample import Sample
from .scale import bulk, robust_scale


class ColumnScales(NamedTuple):
    scale: Array  # (d,)
    fences: Array  # (2, d): the least and the greatest value that is no far outlier


def column_scales(sample: Sample) -> ColumnScales:
    """The `robust_scale` of each, where a value counts by the root of its weight.

    That changes nothing for a continuous column. A rare 1 among zeros would otherwise
    lie sqrt(n) deviations out, and drown every other column.
    """
    scales = np.empty(sample.n_features)
    fences = sample.rows.extent.copy()
    for k, column in enumerate(sample.rows.X.T):
        if sample.is_constant[k]:
            # It has no scale of its own, so it gets that of a 0/1 column with one 1.
            scales[k] = max(1.0, 1000 * np.ptp(column)) * sample.n**-0.25
            continue
        x, index = np.unique(column, return_inverse=True)
        shares = np.sqrt(np.bincount(index, sample.rows.weights))
        values = Points(x[:, None], shares, shares).divided_by(shares.sum())
        n = sample.n
        scales[k] = robust_scale(values, n).scale
        fences[:, k] = bulk(values, n).x[[0, -1]]
    return ColumnScales(scales, fences)
