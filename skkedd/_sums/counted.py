"""Sums over the very close pairs of a large sample, by counting them."""

import numpy as np

from ..kernels._profiles import Profile
from .direct import DirectSums

# In bandwidths. A profile that is cut off here is flat to a few percent, and would span
# fewer than 8 cells of a grid.
NARROW = 0.08
_N_PROBES = 4096  # TCV's default trim then finds 2,000 pairs, and so h to 0.5%


def counted_pair_sum(direct: DirectSums, profile: Profile, h: float) -> float:
    """From the weight in reach of points at equal steps of weight."""
    points, sources = direct.points, direct.sources(profile, h)
    probes = points.take(points.index_at((np.arange(_N_PROBES) + 0.5) / _N_PROBES))
    starts, stops = sources.within(probes.x, profile.reach * h)
    near = sources.weight_before(stops) - sources.weight_before(starts)
    height = profile(profile.reach * np.array([0.21, 0.79])).mean()  # Gauss's two nodes
    others = np.mean(near - probes.weights)
    return float(points.diagonal * profile.at_zero + others * height)
