"""The cosine kernel, as power series that are exact to rounding on its support."""

import math

import numpy as np
from numpy.polynomial.polynomial import polyadd, polymulx
from scipy.special import factorial

from .._typing import Array
from ._compact import CompactKernel
from ._profiles import Piece

_RATE = math.pi / 2


class Cosine(CompactKernel):
    name = "cosine"
    max_order = math.inf
    smoothness = 1

    def _derivative_piece(self, order: int) -> Piece:
        return Piece(0.0, 1.0, _amplitude(order) * _series(order + 1, terms=23))

    def _convolution_pieces(self, order: int) -> list[Piece]:
        # With v = 2 - |u|: (sin(rate v) / rate - (-1)^order v cos(rate v)) / 2.
        cosine = _series(0, terms=30)
        sine = _series(1, terms=30)
        shape = polyadd(sine / _RATE, (-1) ** (order + 1) * polymulx(cosine))
        return [Piece(0.0, 2.0, _amplitude(order) ** 2 / 2 * shape)]


def _amplitude(order: int) -> float:
    return _RATE ** (order + 1) / 2


def _series(quarter_turns: int, terms: int) -> Array:
    """Taylor coefficients in v of cos(rate v - quarter_turns pi / 2)."""
    k = np.arange(terms)
    return np.array([1, 0, -1, 0])[(k - quarter_turns) % 4] * _RATE**k / factorial(k)
