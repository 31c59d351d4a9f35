"""The bandwidth at which a typical row has a given number of others under its kernel.

With many features, the bandwidth that is best for the density leaves each row alone
under its own. A count, as in the nearest-neighbour estimate (Loftsgaarden and
Quesenberry 1965), means the same in every dimension.
"""

import math

import numpy as np
from scipy.optimize import brentq
from scipy.spatial.distance import cdist

from ..._data.points import Points, draw_by_weight
from ..._typing import Array
from ...kernels._profiles import MIN_EXPONENT

_N_PROBES = 101  # rows, whose median count sets the scale to a few percent
_MOST_SOURCES = 10_000  # of a million rows, a kernel still covers a few of these


def neighbourhood_scale(distinct: Points, unit: Array, n: float, d: int) -> float:
    """In multiples of `unit`, for n independent rows with d columns that vary."""
    # The count grows as at the normal reference, and from 4 features on as sqrt(n).
    # A quarter of that ranks outliers better than half (benchmarks/outliers.py).
    share = 0.25 * n ** (max(4 / (d + 4), 0.5) - 1)
    probes = distinct.index_at_equal_steps(_N_PROBES)
    sources, weights = draw_by_weight(distinct.weights, _MOST_SOURCES)
    Z = ((distinct.X - distinct.X[probes[_N_PROBES // 2]]) / unit).clip(-1e50, 1e50)
    halves = cdist(Z[probes], Z[sources], "sqeuclidean") / 2
    if not (is_other := halves > 0).any(axis=1).all():
        return 1.0
    weights = is_other * weights
    weights /= weights.sum(axis=1, keepdims=True)

    def excess(log_scale: float) -> float:
        exponents = np.maximum(halves * -math.exp(-2 * log_scale), MIN_EXPONENT / 2)
        return float(np.median(np.vecdot(np.exp(exponents), weights))) - share

    # Most probes have under `share` of the rows in reach below, and over half above.
    low = math.log(max(halves[is_other].min(), 1e-100)) / 2 - 2
    high = math.log(halves.max()) / 2 + 1
    return math.exp(brentq(excess, low, high, xtol=1e-3))
