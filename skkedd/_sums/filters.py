"""A profile as the weights of a filter on a regular grid."""

import math

import numpy as np

from .._typing import Array
from ..kernels._profiles import Profile


def half_filter(profile: Profile, step: float) -> Array:
    """Values at 0, step, 2 step, ... for sums over smoothly varying grid weights.

    Sampling across a jump or a kink would add a sawtooth in h that is larger than the
    variation of a criterion. So a profile with breaks, which must be even, is averaged
    over each cell.
    """
    count = int(profile.reach / step) + 3
    if not profile.breaks:
        return profile.at_distances(np.arange(count) * step)
    edges = np.sort(
        np.concatenate([(np.arange(count) + 0.5) * step, [0], profile.breaks])
    )
    halves = np.diff(edges) / 2
    centres = edges[:-1] + halves
    gauss = halves / math.sqrt(3)
    values = profile.at_distances(centres - gauss)
    values = values + profile.at_distances(centres + gauss)
    means = np.bincount(np.rint(centres / step).astype(np.intp), values * halves) / step
    means[0] *= 2
    # Averaging adds a variance of step^2 / 12; the second difference takes it back.
    padded = np.concatenate([means[1:2], means, [0]])
    return means - np.diff(padded, 2) / 24


def full_filter(profile: Profile, step: float) -> Array:
    """Values from minus to plus the reach."""
    if profile.breaks:
        half = half_filter(profile, step)
        return np.concatenate([half[:0:-1], half])
    count = int(profile.reach / step) + 1
    return profile(np.arange(-count, count + 1) * step)
