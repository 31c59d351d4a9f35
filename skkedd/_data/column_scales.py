"""The scale of each column of a raw table, be it constant, discrete or continuous."""

import numpy as np

from .._typing import Array
from .points import Points
from .sample import Sample
from .scale import robust_scale


class ColumnScales:
    """The `robust_scale` of each, where a value counts by the root of its weight.

    That changes nothing for a continuous column. A rare 1 among zeros would otherwise
    lie sqrt(n) deviations out, and drown every other column.
    """

    def __init__(self, sample: Sample) -> None:
        self._rows = sample.rows
        self.scale = np.empty(sample.n_features)
        # (2, d): the least and the greatest value that is no far outlier
        self.fences = sample.rows.extent.copy()
        # Of the values between the fences: their total root weight, mean and variance.
        self._moments = np.full((3, sample.n_features), np.inf)
        for k, column in enumerate(sample.rows.X.T):
            if sample.is_constant[k]:
                # It has no scale of its own, and gets that of a 0/1 column with one 1.
                self.scale[k] = max(1.0, 1000 * np.ptp(column)) * sample.n**-0.25
                continue
            x, index = np.unique(column, return_inverse=True)
            roots = np.sqrt(np.bincount(index, sample.rows.weights))
            total = roots.sum()
            shares = roots / total
            _, self.scale[k], _, inner = robust_scale(
                Points(x[:, None], shares, shares), sample.n
            )
            self.fences[:, k] = inner.x[0], inner.x[-1]
            share = inner.weights.sum()
            mean = inner.weights @ inner.x / share
            variance = inner.weights @ (inner.x - mean) ** 2 / share
            self._moments[:, k] = total * share, mean, variance

    def log_changes_without(self, row: Array, weight: float) -> Array:
        """How the log of each scale would change if a row lost this weight."""
        total, mean, variance = self._moments
        has_say = (self.fences[0] <= row) & (row <= self.fences[1]) & np.isfinite(total)
        tied = self._rows.weights @ (row == self._rows.X)
        lost = (np.sqrt(tied) - np.sqrt(np.maximum(tied - weight, 0))) / total
        with np.errstate(invalid="ignore", divide="ignore"):
            ratios = (1 - lost * (row - mean) ** 2 / variance / (1 - lost)) / (1 - lost)
        # A column that this row alone keeps from being constant keeps its scale.
        return np.log(np.where(has_say & (ratios > 1e-6), ratios, 1)) / 2
