"""The bandwidth at which a typical row has a given number of others under its kernel.

With many features, the bandwidth that is best for the density leaves each row alone
under its own. A count, as in the nearest-neighbour estimate (Loftsgaarden and
Quesenberry 1965), means the same in every dimension.
"""

import math

import numpy as np
from scipy.optimize import brentq

from .._core.arrays import row_sums, weighted_quantiles
from .._data.points import Points, thinned, thinned_with_index
from .._sums.multivariate.tiles import GaussianKernels, LeftOut, exponentiate

_N_PROBES = 200  # rows, whose median count sets the bandwidth to a few percent
_MOST_SOURCES = 10_000  # of a million rows, a kernel still covers a few of these


def outlier_bandwidth(rows: Points) -> float:
    """For independent rows in standard units."""
    d = np.count_nonzero(np.ptp(rows.X, axis=0) > 1e-6)
    n = np.sum(rows.weights / rows.own)
    # The count grows as at the normal reference, and from 4 features on as sqrt(n).
    # A quarter of that ranks outliers better than half (benchmarks/outliers.py).
    share = 0.25 * n ** (max(4 / (d + 4), 0.5) - 1)
    # A kernel must reach other rows, so a row's ties never count here.
    merged = rows.in_order().merged() if d else rows.take(slice(1))
    distinct = Points(merged.X, merged.weights, merged.weights)
    if len(distinct) == 1:
        return 1.0
    return Neighbourhoods(distinct).bandwidth(share * distinct.effective_size)


class Neighbourhoods:
    """Of rows in standard units, each without its `own` weight.

    The count under a kernel takes a row at its centre as 1.
    """

    def __init__(self, points: Points) -> None:
        self._n = points.effective_size
        self._sources = thinned(points, _MOST_SOURCES)
        self._probes, rows = thinned_with_index(self._sources, _N_PROBES)
        # (n_probes, n_sources): the log-terms at h = 1, and the log-weights apart
        unweighted = GaussianKernels.of(self._sources.X, np.ones(len(self._sources)))
        tiles = unweighted.log_tiles(self._probes.X)
        self._exponents = np.minimum(np.vstack([tile for _, tile in tiles]), 0)
        own = np.arange(len(rows)), rows
        self._exponents[own] = 0
        self._log_weights = np.tile(np.log(self._sources.weights), (len(rows), 1))
        self._log_weights[own] += LeftOut.own_rows(self._sources, rows).log_kept[:, 0]

    def bandwidth(self, count: float) -> float:
        """For that median count, or the nearest to it that any bandwidth gives."""
        distances = np.sqrt(-2 * self._exponents[self._exponents < 0])
        if not len(distances):
            return 1.0
        # From an eighth of the shortest distance to eight times the longest.
        low = math.log(distances.min() / 8)
        high = math.log(distances.max() * 8)

        def excess(log_h: float) -> float:
            return self.median_count(math.exp(log_h)) - count

        if excess(low) >= 0:
            return math.exp(low)
        if excess(high) <= 0:
            return math.exp(high)
        return math.exp(brentq(excess, low, high, xtol=1e-3))

    def median_count(self, h: float) -> float:
        log_terms = self._exponents / h**2 + self._log_weights
        terms, log_scale = exponentiate(log_terms, np.float32)
        counts = self._n * row_sums(terms) * np.exp(log_scale) / (1 - self._probes.own)
        return float(weighted_quantiles(counts, 0.5, self._probes.weights))
