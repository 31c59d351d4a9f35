"""Weights on the nodes of a regular grid, by quintic Lagrange interpolation.

Where linear binning (Wand 1994) keeps a point's mean, this keeps its first six moments.
Its error falls as the sixth power of the width, so few cells per bandwidth are enough.
"""

import numpy as np
from numpy.polynomial.polynomial import polyfromroots

from .._core.typing import Array

OFFSETS = np.arange(-2, 4)  # of the nodes around the cell from 0 to 1
N_NODES = len(OFFSETS)
# A sum this small comes from 6 bandwidths away, where interpolation has lost 3 digits.
LEAST_TRUSTED = 2e-8
# (n_nodes, n_powers): each node's Lagrange polynomial, by rising powers
BASIS = np.array(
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
    return BASIS @ powers
