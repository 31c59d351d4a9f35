"""Sums at queries on a line, by convolving grid nodes and interpolating."""

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from .._typing import Array
from .cells import Nodes, lagrange_weights
from .points import chunks, run_starts

_MIN_BLOCK = 8192


def convolve_at(nodes: Nodes, taps: Array, positions: Array) -> Array:
    """Convolve with centred taps and return the values at fractional grid positions.

    Only blocks that hold a query are computed. They lie on a fixed lattice, so that a
    value does not depend on the other queries.
    """
    values = np.empty(len(positions))
    if not len(positions):
        return values
    margin = len(taps) // 2 + 3
    size = next_fast_len(max(_MIN_BLOCK, 6 * margin), real=True)
    stride = size - 2 * margin
    spectrum = rfft(taps, size)
    blocks = np.floor(positions / stride)
    order = np.argsort(blocks, kind="stable")  # fast on queries that are in order
    for rows in np.split(order, run_starts(blocks[order])[1:]):
        first = blocks[rows[0]] * stride - margin
        near = slice(*np.searchsorted(nodes.position, [first, first + size]))
        weights = np.zeros(size)
        weights[(nodes.position[near] - first).astype(np.intp)] = nodes.weights[near]
        table = irfft(rfft(weights) * spectrum, size)[len(taps) // 2 :]
        for part in chunks(len(rows)):
            local = positions[rows[part]] - first
            cell = local.astype(np.intp)
            shares = lagrange_weights(local - cell, 4)
            values[rows[part]] = sum(shares[k] * table[cell + k - 1] for k in range(4))
    return values
