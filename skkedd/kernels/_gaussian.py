"""The Gaussian kernel, whose derivatives are Hermite polynomials times itself."""

import math
from functools import cache

import numpy as np
from numpy.polynomial.hermite_e import herme2poly
from scipy.special import ndtr

from .._core.arrays import horner
from .._core.typing import Array, Random
from ._base import Kernel
from ._profiles import FunctionProfile, Profile

# exp is up to 60 times slower once its result is subnormal.
MIN_EXPONENT = -700.0
# Up to here the monomial form of a Hermite polynomial keeps 14 digits.
_MAX_HORNER_ORDER = 12
# For each order, the coefficients that are not 0, by rising powers.
_HERMITE = [
    herme2poly([0] * order + [1])[order % 2 :: 2]
    for order in range(_MAX_HORNER_ORDER + 1)
]


class GaussianProfile(Profile):
    """A derivative of the centred normal density whose deviation is `width`."""

    breaks = ()

    def __init__(self, order: int, width: float = 1.0) -> None:
        self.order = order
        self.width = width
        # Here the profile has fallen below 1e-16 of its peak.
        self.reach = width * math.sqrt(74 + 3.7 * order)
        self.has_short_form = order % 2 == 0 and order <= _MAX_HORNER_ORDER
        self._constant = (-1) ** order / (math.sqrt(2 * math.pi) * width ** (order + 1))
        if self.has_short_form:
            # That is `factor` as a polynomial in the exponent of the envelope.
            even = _HERMITE[order]
            self.in_exponent = self._constant * even * (-2.0) ** np.arange(len(even))
            self.at_zero = float(self.in_exponent[0])

    def factor(self, u: Array) -> Array | float:
        """The profile divided by its envelope exp(-u^2 / (2 width^2))."""
        if self.order == 0:
            return self._constant
        standard = u if self.width == 1 else u / self.width
        polynomial = standard if self.order == 1 else hermite(self.order, standard)
        return self._constant * polynomial

    def at_distances(self, distances: Array, h: float = 1.0) -> Array:
        if not self.has_short_form or not 1e-100 < h < 1e100:
            return self(distances / h)
        exponent = np.square(distances)
        exponent *= -0.5 / (h * self.width) ** 2
        if exponent.min(initial=0) < MIN_EXPONENT:
            exponent.clip(MIN_EXPONENT, 0, out=exponent)
        factor = horner(self.in_exponent, exponent)
        values = np.exp(exponent, out=exponent)
        values *= factor
        return values

    def __call__(self, u: Array) -> Array:
        limit = self.width * math.sqrt(-2 * MIN_EXPONENT)
        near = np.maximum(np.minimum(u, limit), -limit)
        envelope = np.exp(near * near * (-0.5 / self.width**2))
        return self.factor(near) * envelope * (near == u)


def hermite(order: int, u: Array) -> Array:
    """The probabilists' Hermite polynomial."""
    if order <= _MAX_HORNER_ORDER:
        even_part = horner(_HERMITE[order], u * u)
        return even_part * u if order % 2 else even_part
    previous = np.ones_like(u)
    current = u
    for k in range(1, order):
        following = u * current - k * previous
        previous = current
        current = following
    return current


_profile = cache(GaussianProfile)


class Gaussian(Kernel):
    name = "gaussian"
    support = (-math.inf, math.inf)
    max_order = smoothness = math.inf
    variance = 1.0

    derivative_profile = staticmethod(_profile)

    def convolution_profile(self, order: int) -> Profile:
        return _profile(2 * order, math.sqrt(2))

    def tail_profile(self) -> Profile:
        return FunctionProfile(_normal_tail, math.sqrt(-2 * MIN_EXPONENT), (0.0,))

    def _even_moment(self, k: int) -> float:
        return float(math.prod(range(1, k, 2)))

    def draw(self, size: int, rng: Random) -> Array:
        return rng.standard_normal(size)


def _normal_tail(u: Array) -> Array:
    return -np.sign(u) * ndtr(-np.abs(u))


GAUSSIAN = Gaussian()
