"""Sums at queries on a line, by FFT convolution (Silverman 1982) and interpolation."""

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from ..._arrays import chunks, run_starts
from ..._typing import Array
from ..nodes import N_NODES, OFFSETS, Nodes, lagrange_weights

_MIN_BLOCK = 4096  # a shorter FFT takes no less time than calling it


def convolve_at(nodes: Nodes, kernel: Array, positions: Array) -> Array:
    """Convolve with a centred filter and interpolate at fractional grid positions.

    Only blocks that hold a query are computed. They lie on a fixed lattice, so that a
    value does not depend on the other queries.
    """
    values = np.empty(len(positions))
    if not len(positions):
        return values
    margin = len(kernel) // 2 + N_NODES
    size = next_fast_len(max(_MIN_BLOCK, 6 * margin), real=True)
    stride = size - 2 * margin
    spectrum = rfft(kernel, size)
    blocks = np.floor(positions / stride)
    order = np.argsort(blocks, kind="stable")  # fast on queries that are in order
    for rows in np.split(order, run_starts(blocks[order])[1:]):
        first = blocks[rows[0]] * stride - margin
        near = slice(*np.searchsorted(nodes.position, [first, first + size]))
        weights = np.zeros(size)
        weights[(nodes.position[near] - first).astype(np.intp)] = nodes.weights[near]
        table = irfft(rfft(weights) * spectrum, size)[len(kernel) // 2 :]
        for part in chunks(len(rows)):
            local = positions[rows[part]] - first
            cell = local.astype(np.intp)
            shares = lagrange_weights(local - cell)
            shares *= table.take(cell + OFFSETS[:, None])
            values[rows[part]] = shares.sum(axis=0)
    return values
