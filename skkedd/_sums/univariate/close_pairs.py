"""Sums over the very close pairs of a large sample, by counting them."""

from collections.abc import Callable

import numpy as np

from ..._core.arrays import dot
from ..._data.rows import Rows
from ..._data.streaming.summarised import SummarisedRows
from ...kernels import GAUSSIAN
from ...kernels._profiles import Profile
from .binned import BinnedSums
from .exact import ExactSums

# In bandwidths. A profile that is cut off here is flat to a few percent, and would span
# fewer than 8 cells of a grid.
NARROW = 0.08
# With TCV's default trim, the most probes find 2,000 pairs, and so h to 0.5%.
_N_PROBES = (256, 4096)
_ENOUGH_PAIRS = 8000


def close_pair_sum(
    rows: Rows,
    binned: BinnedSums,
    exact: Callable[[], ExactSums],
    profile: Profile,
    h: float,
) -> float:
    if isinstance(rows, SummarisedRows) and rows.is_blurred:
        return _expected_pair_sum(rows, binned, profile, h)
    return _counted_pair_sum(exact(), profile, h)


def _counted_pair_sum(direct: ExactSums, profile: Profile, h: float) -> float:
    """Estimate it from the weight that lies in reach of a few thousand probes."""
    points = direct.points
    sources = direct.sources(profile, h)
    for size in _N_PROBES:
        # With one feature, equal steps give a far less noisy mean than `thinned` does.
        probes = points.evenly_spaced(size)
        starts, stops = sources.within(probes.x, profile.reach * h)
        if np.sum(stops - starts) >= _ENOUGH_PAIRS:
            break
    near = sources.weight_before(stops) - sources.weight_before(starts)
    others = np.mean(near - probes.weights)
    return float(points.diagonal * profile.at_zero + others * _mean_height(profile))


def _expected_pair_sum(
    rows: SummarisedRows, sums: BinnedSums, profile: Profile, h: float
) -> float:
    """A summary has lost the close pairs, but they are as dense as less close ones."""
    tied = dot(rows.weights, np.where(rows.blur > 0, rows.own, rows.weights))
    tied = tied / rows.total**2
    gaussian = GAUSSIAN.derivative_profile(0)
    per_h = 2 * (sums.over_pairs(gaussian, h / 2) - tied * gaussian.at_zero)
    return tied * profile.at_zero + 2 * profile.reach * per_h * _mean_height(profile)


def _mean_height(profile: Profile) -> float:
    nodes = profile.reach * np.array([0.21, 0.79])  # of Gauss-Legendre quadrature
    return float(profile(nodes).mean())
