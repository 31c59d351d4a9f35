"""The scale of each column of a raw table, be it constant, discrete or continuous."""

import numpy as np

from .points import Points
from .sample import Sample
from .scale import robust_scale


class ColumnScales:
    """The `robust_scale` of each, where a value counts by the root of its weight.

    That changes nothing for a continuous column. A rare 1 among zeros would otherwise
    lie sqrt(n) deviations out, and drown every other column.
    """

    def __init__(self, sample: Sample) -> None:
        self.scale = np.empty(sample.n_features)
        # (2, d): the least and the greatest value that is no far outlier
        self.fences = sample.rows.extent.copy()
        for k, column in enumerate(sample.rows.X.T):
            if sample.is_constant[k]:
                # It has no scale of its own, and gets that of a 0/1 column with one 1.
                self.scale[k] = max(1.0, 1000 * np.ptp(column)) * sample.n**-0.25
                continue
            x, index = np.unique(column, return_inverse=True)
            roots = np.sqrt(np.bincount(index, sample.rows.weights))
            shares = roots / roots.sum()
            found = robust_scale(Points(x[:, None], shares, shares), sample.n)
            self.scale[k] = found.scale
            self.fences[:, k] = found.inner.x[[0, -1]]
