"""The total weight of the pairs of grid nodes at each distance.

With it, a sum over all pairs is one short dot product (Scott and Terrell 1987).
"""

import numpy as np
from scipy.fft import irfft, rfft

from ..._arrays import (
    CHUNK,
    batches,
    chunks,
    closed_up,
    concatenated_ranges,
    run_starts,
)
from ..._typing import Array
from ..nodes import Nodes

# A block's FFT costs about as much as this many listed pairs per cell.
_PAIRS_PER_CELL = 2


def lag_weights(nodes: Nodes, n_lags: int) -> Array:
    """The weight of the ordered pairs at each lag below n_lags.

    The line is cut into blocks of n_lags cells, so a node's partners lie in its own
    block or the next. Dense blocks use the FFT; the others list their pairs.
    """
    positions = closed_up(nodes.position, n_lags)
    blocks = positions // n_lags
    starts = run_starts(blocks)
    counts = np.diff(starts, append=len(blocks))
    following = np.append(counts[1:], 0)
    is_dense = counts * (counts + following) > 2 * _PAIRS_PER_CELL * n_lags
    left = concatenated_ranges(starts[~is_dense], (starts + counts)[~is_dense])
    totals = _by_listing(positions, nodes.weights, left, n_lags)
    totals += _by_fft(positions, nodes.weights, blocks[starts[is_dense]], n_lags)
    return np.append(totals[0], 2 * totals[1:])


def _by_listing(positions: Array, weights: Array, left: Array, n_lags: int) -> Array:
    """Pair each node in `left` with itself and with the later nodes in reach."""
    totals = np.zeros(n_lags)
    stops = np.searchsorted(positions, positions[left] + n_lags)
    for part in batches(stops - left, CHUNK):
        second = concatenated_ranges(left[part], stops[part])
        first = np.repeat(left[part], stops[part] - left[part])
        lags = positions[second] - positions[first]
        totals += np.bincount(lags, weights[first] * weights[second], n_lags)
    return totals


def _by_fft(positions: Array, weights: Array, blocks: Array, n_lags: int) -> Array:
    """The cross-correlation of each of these blocks with itself and the next."""
    spectrum = np.zeros(n_lags + 1, dtype=complex)
    # A shift by one block, which is half of the FFT's length, turns every other sign.
    one_block_on = 1 - 2 * (np.arange(n_lags + 1) % 2)
    for part in chunks(len(blocks), 16):
        needed = np.union1d(blocks[part], blocks[part] + 1)
        starts, stops = np.searchsorted(
            positions, np.add.outer([0, 1], needed) * n_lags
        )
        rows = np.zeros((len(needed), 2 * n_lags))
        for row, block, start, stop in zip(rows, needed, starts, stops, strict=True):
            row[positions[start:stop] - block * n_lags] = weights[start:stop]
        spectra = rfft(rows)
        own = np.searchsorted(needed, blocks[part])
        partners = spectra[own] + one_block_on * spectra[own + 1]
        spectrum += np.sum(spectra[own].conj() * partners, axis=0)
    return irfft(spectrum)[:n_lags]
