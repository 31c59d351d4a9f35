"""How many other rows a typical row has under its kernel.

With many features, a bandwidth can leave each row alone under its own kernel. A count
shows that, as it means the same in every dimension.
"""

import numpy as np

from ..._core.arrays import row_sums, weighted_quantiles
from ..._data.points import Points
from ..._data.thinning import thinned, thinned_with_index
from ..._sums.multivariate.tiles import GaussianKernels, LeftOut, exponentiate

_N_PROBES = 200  # rows, which give the median count to about a tenth
_MOST_SOURCES = 10_000  # of a million rows, a kernel still covers a few of these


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

    def median_count(self, h: float) -> float:
        log_terms = self._exponents / h**2 + self._log_weights
        terms, log_scale = exponentiate(log_terms, np.float32)
        counts = self._n * row_sums(terms) * np.exp(log_scale) / (1 - self._probes.own)
        return float(weighted_quantiles(counts, 0.5, self._probes.weights))
