"""Kernels proportional to (1 - |u|^a)^b, worked out in exact rational arithmetic."""

from fractions import Fraction
from itertools import product
from math import comb, perm

import numpy as np

from .._typing import Array
from ._compact import CompactKernel
from ._profiles import Piece

Polynomial = dict[int, Fraction]  # power -> coefficient
_Limit = tuple[int, int]  # (a, b) stands for a * x + b


class PolynomialKernel(CompactKernel):
    def __init__(self, name: str, inner_power: int, outer_power: int) -> None:
        super().__init__()
        self.name = name
        self.max_order = inner_power * outer_power
        # An odd power of |u| puts a jump at zero, into the derivative of that order.
        kink = inner_power if inner_power % 2 else outer_power
        self.smoothness = min(outer_power, kink)
        shape = {
            inner_power * k: Fraction((-1) ** k * comb(outer_power, k))
            for k in range(outer_power + 1)
        }
        area = 2 * sum(c / (power + 1) for power, c in shape.items())
        self._density = {power: c / area for power, c in shape.items()}

    def _right_half(self, order: int) -> Polynomial:
        return {
            power - order: c * perm(power, order)
            for power, c in self._density.items()
            if power >= order
        }

    def _derivative_piece(self, order: int) -> Piece:
        return Piece(0.0, 1.0, _expand_from(1, [self._right_half(order)]))

    def _convolution_pieces(self, order: int) -> list[Piece]:
        right = self._right_half(order)
        left = {power: c * (-1) ** (power + order) for power, c in right.items()}
        near = [
            _convolve(left, right, (1, -1), (0, 0)),
            _convolve(right, right, (0, 0), (1, 0)),
            _convolve(right, left, (1, 0), (0, 1)),
        ]
        far = [_convolve(right, right, (1, -1), (0, 1))]
        # Shorter pieces keep the cancellation small at the tricube's degree of 19.
        length = Fraction(1, 2 if self.max_order > 6 else 1)
        stops = [length * k for k in range(1, int(2 / length) + 1)]
        shapes = (_expand_from(stop, near if stop <= 1 else far) for stop in stops)
        return [
            Piece(float(stop - length), float(stop), next(shapes)) for stop in stops
        ]


def _convolve(p: Polynomial, q: Polynomial, low: _Limit, high: _Limit) -> Polynomial:
    """Integrate p(y) q(x - y) over y, which leaves a polynomial in x."""
    result: Polynomial = {}
    for (i, p_i), (j, q_j) in product(p.items(), q.items()):
        for k, (sign, (a, b)) in product(range(j + 1), [(1, high), (-1, low)]):
            degree = i + k + 1
            term = sign * p_i * q_j * comb(j, k) * (-1) ** k / degree
            for m in range(degree + 1):
                if weight := comb(degree, m) * a**m * b ** (degree - m):
                    result[j - k + m] = result.get(j - k + m, 0) + term * weight
    return result


def _expand_from(stop: Fraction | int, parts: list[Polynomial]) -> Array:
    """Coefficients, in powers of (stop - x), of a sum of polynomials in x."""
    terms = [term for part in parts for term in part.items()]
    coefficients = [
        (-1) ** k * sum(c * comb(i, k) * stop ** (i - k) for i, c in terms if i >= k)
        for k in range(max(i for i, _ in terms) + 1)
    ]
    return np.array(coefficients, dtype=float)
