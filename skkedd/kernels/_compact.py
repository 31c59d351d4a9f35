"""What the kernels on [-1, 1] share."""

import math
from abc import abstractmethod
from fractions import Fraction
from functools import cache, cached_property
from itertools import product
from math import comb, perm

import numpy as np
from numpy.polynomial.polynomial import polyadd, polyint, polymulx
from scipy.integrate import fixed_quad
from scipy.special import factorial

from .._core.typing import Array, Random
from ._base import Kernel
from ._profiles import Piece, PiecewiseProfile, Profile


class CompactKernel(Kernel):
    support = (-1.0, 1.0)

    def __init__(self) -> None:
        self._profiles = cache(self._build_profile)
        self._moments = cache(self._integrate_power)

    @abstractmethod
    def _derivative_piece(self, order: int) -> Piece: ...

    @abstractmethod
    def _convolution_pieces(self, order: int) -> list[Piece]: ...

    def _build_profile(self, order: int, convolved: bool) -> Profile:
        if convolved:
            return PiecewiseProfile(self._convolution_pieces(order), odd=False)
        return PiecewiseProfile([self._derivative_piece(order)], odd=order % 2 == 1)

    def derivative_profile(self, order: int) -> Profile:
        return self._profiles(order, convolved=False)

    def convolution_profile(self, order: int) -> Profile:
        return self._profiles(order, convolved=True)

    def tail_profile(self) -> Profile:
        beyond = polyint(self._derivative_piece(0).coefficients)
        return PiecewiseProfile([Piece(0.0, 1.0, -beyond)], odd=True)

    @cached_property
    def variance(self) -> float:
        return self._moments(2)

    def _even_moment(self, k: int) -> float:
        return self._moments(k)

    def _integrate_power(self, k: int) -> float:
        density = self.derivative_profile(0)
        # This many Gauss nodes integrate the polynomial exactly.
        return 2 * float(fixed_quad(lambda u: u**k * density(u), 0, 1, n=16 + k)[0])

    def draw(self, size: int, rng: Random) -> Array:
        density = self.derivative_profile(0)
        draws = np.empty(size)
        missing = np.arange(size)
        while missing.size:
            draws[missing] = rng.uniform(-1, 1, missing.size)
            heights = rng.uniform(0, density.at_zero, missing.size)
            missing = missing[heights > density(draws[missing])]
        return draws


# --------------------------------------------------------------------------------------
# Kernels proportional to (1 - |u|^a)^b, worked out in exact rational arithmetic.


_Polynomial = dict[int, Fraction]  # power -> coefficient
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

    def _right_half(self, order: int) -> _Polynomial:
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


def _convolve(p: _Polynomial, q: _Polynomial, low: _Limit, high: _Limit) -> _Polynomial:
    """Integrate p(y) q(x - y) over y, which leaves a polynomial in x."""
    result: _Polynomial = {}
    for (i, p_i), (j, q_j) in product(p.items(), q.items()):
        for k, (sign, (a, b)) in product(range(j + 1), [(1, high), (-1, low)]):
            degree = i + k + 1
            term = sign * p_i * q_j * comb(j, k) * (-1) ** k / degree
            for m in range(degree + 1):
                if weight := comb(degree, m) * a**m * b ** (degree - m):
                    result[j - k + m] = result.get(j - k + m, 0) + term * weight
    return result


def _expand_from(stop: Fraction | int, parts: list[_Polynomial]) -> Array:
    """Coefficients, in powers of (stop - x), of a sum of polynomials in x."""
    terms = [term for part in parts for term in part.items()]
    coefficients = [
        (-1) ** k * sum(c * comb(i, k) * stop ** (i - k) for i, c in terms if i >= k)
        for k in range(max(i for i, _ in terms) + 1)
    ]
    return np.array(coefficients, dtype=float)


# --------------------------------------------------------------------------------------
# The cosine kernel, as power series that are exact to rounding on its support.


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
