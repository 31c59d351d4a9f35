"""Silverman's kernel (1984), which R offers in a few functions, but the paper omits.

It is exp(-a) sin(a + pi / 4) / 2 for a = |u| / sqrt(2). It takes negative values and
has no variance, so it is no density, and the main interface does without it.
"""

import math

import numpy as np

from .._core.arrays import TILE_SIZE, chunks
from .._core.parameters import check_integer
from .._core.typing import Array

# For u >= 0, the kernel is the imaginary part of _FACTOR exp(_RATE u).
_RATE = complex(-1, 1) / math.sqrt(2)
_FACTOR = complex(1, 1) / math.sqrt(8)
_FAR = 1e3  # where it has underflowed


def is_silverman(kernel: object) -> bool:
    return isinstance(kernel, str) and kernel.lower() == "silverman"


def derivative(u: Array, order: int) -> Array:
    """Where it jumps at 0, R takes the right-hand limit."""
    factor = _FACTOR * _RATE ** (check_integer(order, "deriv_order") % 8)
    values = (factor * np.exp(_RATE * np.minimum(np.abs(u), _FAR))).imag
    return np.where(u < 0, (-1) ** order * values, values)


def convolution(u: Array, order: int) -> Array:
    c = _FACTOR * _RATE ** (check_integer(order, "deriv_order") % 8)
    v = np.minimum(np.abs(u), _FAR)
    wave = np.exp(_RATE * v)
    # Where both factors are on their right halves, and twice where one is on its left.
    between = (abs(c) ** 2 * wave.imag / _RATE.imag - (c * c * wave).real * v) / 2
    beyond = (wave * (c * c / (2 * _RATE) - abs(c) ** 2 / (2 * _RATE.real))).real
    return between + (-1) ** order * beyond


def leave_one_out_log_density(x: Array, h: float) -> float:
    """NaN if the estimate is negative at a point, as in R."""
    parts = (x[part, None] for part in chunks(len(x), TILE_SIZE // len(x)))
    sums = np.concatenate([derivative((x - some) / h, 0).sum(axis=1) for some in parts])
    with np.errstate(invalid="ignore", divide="ignore"):
        return float(np.mean(np.log((sums - _FACTOR.imag) / ((len(x) - 1) * h))))
