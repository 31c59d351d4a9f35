"""Weights on the nodes of a regular grid, by quintic Lagrange interpolation.

Where linear binning (Wand 1994) keeps a point's mean, this keeps its first six moments.
Its error falls as the sixth power of the width, so few cells per bandwidth are enough.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyfromroots

from .._core.arrays import closed_up
from .._core.typing import Array
from .._data.binning import Cells
from ..kernels._profiles import Profile

OFFSETS = np.arange(-2, 4)  # of the nodes around the cell from 0 to 1
N_NODES = len(OFFSETS)
# A sum this small comes from 6 bandwidths away, where interpolation has lost 3 digits.
LEAST_TRUSTED = 2e-8
# (n_nodes, n_powers): each node's Lagrange polynomial, by rising powers
_BASIS = np.array(
    [
        polyfromroots(others) / np.prod(node - others)
        for node in OFFSETS
        for others in [OFFSETS[node != OFFSETS]]
    ]
)


def lagrange_weights(fraction: Array) -> Array:
    """Each node's share, of shape (6, m), at positions within a cell."""
    powers = np.ones((N_NODES, len(fraction)))
    for k in range(1, N_NODES):
        np.multiply(powers[k - 1], fraction, out=powers[k])
    return _BASIS @ powers


class Nodes(NamedTuple):
    """Sorted grid indices, as floats since they can be huge, and signed weights."""

    position: Array
    weights: Array

    @classmethod
    def of(cls, cells: Cells) -> "Nodes":
        slots = closed_up(cells.position, N_NODES)
        index, weights = np.zeros((2, slots[-1] + N_NODES))
        for k, share in enumerate(_BASIS @ cells.moments):
            index[k:][slots] = cells.position + OFFSETS[k]
            np.add.at(weights[k:], slots, share)
        used = weights != 0
        return cls(index[used], weights[used])


# --------------------------------------------------------------------------------------
# A profile as the weights of a filter on a regular grid.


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
