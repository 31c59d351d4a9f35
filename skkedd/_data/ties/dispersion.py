"""Whether neighbouring values differ in weight by more than sampling explains.

Repeated rows make them do so, by a factor that is called the dispersion. So does
heaping, in which some values of a lattice are preferred at a regular period.
"""

import math

import numpy as np
from scipy.special import comb

from ..._arrays import closed_up, dot
from ..._typing import Array
from ..bins import leading_cells
from ..cells import Cells
from ..points import Points
from .lattice import SHORTEST_LATTICE

# The noise of cells is known to 3%, and repeated rows matter from 1.35 times it on.
MOST_NOISE = 1.18


def lattice_dispersion(values: Points, index: Array, cuts: Array) -> tuple[float, int]:
    """The dispersion, and the period of any heaping, in steps.

    `index` and `cuts` are the positions and the cuts of the values' `Lattice`.
    """
    weights = np.bincount(index, values.weights)
    squares = np.bincount(index, values.weights * values.own)
    heaping = 1
    while len(weights) >= SHORTEST_LATTICE:
        # Noise is alike at every order. A density's fine shape fades at high ones.
        rough = _noise_level(weights, squares, order=2)
        fine = _noise_level(weights, squares, order=6)
        # The standard error of such an estimate without repeats, as it is for Poisson.
        error = math.sqrt(8 * dot(weights[1:], weights[:-1]))
        if fine < 1 + 2.5 * error or rough > 3 * fine:
            break
        if (period := _period(weights, squares, cuts / heaping)) == 1:
            # Shrinking, as in Breiman's garrote (1995), keeps h from jumping.
            return fine - (2.5 * error) ** 2 / (fine - 1), heaping
        # Heaps are no repeats. Add up each period, and look again.
        blocks = np.arange(len(weights)) // period
        weights = np.bincount(blocks, weights)
        squares = np.bincount(blocks, squares)
        heaping *= period
    return 1.0, heaping


def _noise_level(weights: Array, squares: Array, order: int) -> float:
    """The variance of the weights over that of independent draws.

    It comes from their differences (Gasser, Sroka and Jennen-Steinmetz 1986), as the
    median over stretches of the lattice, so that an edge or a spike does not decide it.
    """
    shares = comb(order, np.arange(order + 1)) ** 2
    expected = np.convolve(squares, shares, "valid")
    is_used = expected > 0
    found = np.diff(weights, order)[is_used] ** 2
    expected = expected[is_used]
    n_parts = int(np.clip(len(found) // 7, 3, 9))
    parts = np.arange(len(found)) * n_parts // len(found)
    # This is the median of a chi-square over its mean (Wilson and Hilferty).
    freedom = max(len(found) / n_parts / math.sqrt(order), 1)
    median = (1 - 2 / (9 * freedom)) ** 3
    return np.median(np.bincount(parts, found) / np.bincount(parts, expected)) / median


def _period(weights: Array, squares: Array, cuts: Array) -> int:
    """The least lag at which heaps recur, or 1 if they do not."""
    changes = (
        np.diff(weights, 2)
        / np.convolve(squares, np.ones(3), "valid").clip(1e-300) ** 0.5
    )
    lags = np.arange(2, min(len(changes) // 3, 100) + 1)
    # Across a cut the lag is unknown, and values between cuts would seem to recur.
    stretch = np.searchsorted(cuts, np.arange(len(changes)) + 1)
    alike = np.array(
        [dot(changes[k:] * (stretch[k:] == stretch[:-k]), changes[:-k]) for k in lags]
    )
    alike /= dot(changes, changes)
    # The differences of noise correlate by 1/6 at most, give or take 4 standard errors.
    least = min(1 / 6 + 5.6 / math.sqrt(len(changes)), 0.65)
    return int(lags[np.argmax(alike > 0.8 * alike.max())]) if alike.max() > least else 1


def cell_noise(cells: Cells) -> tuple[Array, Array]:
    """Second differences of linearly binned weights, and their variance without ties.

    Ties inflate them (Gasser, Sroka and Jennen-Steinmetz 1986), unless they come from
    rounding far finer than a cell.
    """
    totals, shifted, squares = _with_empty_cells(cells)
    changes = np.diff(totals - np.diff(shifted, prepend=0), 2)
    # The mean square of the second difference of a hat, over each of its four cells.
    return changes, np.convolve(squares, [1 / 3, 1, 1, 1 / 3])[2:-3]


def is_sampling_noise(cells: Cells) -> bool:
    """Whether neighbouring cells differ no more than independent draws explain."""
    changes, variance = cell_noise(cells)
    # The cap, at 5 standard errors, is for sharp edges.
    is_even = np.minimum(changes**2, 25 * variance).sum() < MOST_NOISE * variance.sum()
    return bool(is_even and not leading_cells(*_with_empty_cells(cells)[::2]).any())


def _with_empty_cells(cells: Cells) -> Array:
    """Rows of weights, first moments and squared weights."""
    slots = closed_up(cells.position, 4) + 2
    table = np.zeros((3, slots[-1] + 4))
    table[:, slots] = *cells.moments[:2], cells.squares
    return table
