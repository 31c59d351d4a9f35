"""Even or odd functions of u = distance / h, in the forms that fast sums can use."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.polynomial.hermite_e import herme2poly

from .._core.typing import Array

# exp is up to 60 times slower once its result is subnormal.
MIN_EXPONENT = -700.0
# Up to here the monomial form of a Hermite polynomial keeps 14 digits.
_MAX_HORNER_ORDER = 12


class Profile:
    """A function that is negligible beyond `reach` and smooth between its `breaks`."""

    reach: float
    breaks: tuple[float, ...]

    def __call__(self, u: Array) -> Array:
        raise NotImplementedError

    def at_distances(self, distances: Array, h: float = 1.0) -> Array:
        """At distances / h, which are not negative. This is faster than a call."""
        return self(distances / h)

    @cached_property
    def at_zero(self) -> float:
        return float(self(np.zeros(1))[0])


@dataclass(frozen=True)
class FunctionProfile(Profile):
    function: Callable[[Array], Array]
    reach: float = math.inf
    breaks: tuple[float, ...] = ()

    def __call__(self, u: Array) -> Array:
        return self.function(u)


def truncated(whole: Profile, cut: float) -> Profile:
    """Another profile, set to zero beyond a cut."""
    if cut >= whole.reach:
        return whole
    breaks = (*(u for u in whole.breaks if u < cut), cut)
    return FunctionProfile(lambda u: whole(u) * (np.abs(u) <= cut), cut, breaks)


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

    def factor(self, u: Array) -> Array | float:
        """The profile divided by its envelope exp(-u^2 / (2 width^2))."""
        if self.order == 0:
            return self._constant
        standard = u if self.width == 1 else u / self.width
        return self._constant * hermite(self.order, standard)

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

    @cached_property
    def in_exponent(self) -> Array:
        """The short form: `factor` as a polynomial in the envelope's exponent."""
        even = _hermite_coefficients(self.order)
        return self._constant * even * (-2.0) ** np.arange(len(even))

    def __call__(self, u: Array) -> Array:
        limit = self.width * math.sqrt(-2 * MIN_EXPONENT)
        near = np.maximum(np.minimum(u, limit), -limit)
        envelope = np.exp(near * near * (-0.5 / self.width**2))
        return self.factor(near) * envelope * (near == u)


@dataclass(frozen=True, eq=False)
class Piece:
    """A polynomial in (stop - |u|), for start < |u| <= stop.

    Expanding about the outer end keeps relative accuracy where a kernel meets zero.
    """

    start: float
    stop: float
    coefficients: Array

    def at(self, u: Array) -> Array:
        """Beyond `stop`, it keeps the value that it has there."""
        inside = np.asarray(self.stop - u)
        return horner(self.coefficients, inside.clip(0, self.stop, out=inside))


class PiecewiseProfile(Profile):
    """A compactly supported function made of polynomial pieces in |u|."""

    def __init__(self, pieces: list[Piece], odd: bool) -> None:
        self.pieces = pieces
        self.odd = odd
        self.reach = pieces[-1].stop
        self.breaks = (0.0, *(piece.stop for piece in pieces))
        self.ends_in_jump = pieces[-1].coefficients[0] != 0

    def at_distances(self, distances: Array, h: float = 1.0) -> Array:
        u = distances if h == 1 else distances / h
        last = self.pieces[-1]
        values = last.at(u)
        if self.ends_in_jump or len(last.coefficients) == 1:
            values = values * (u <= last.stop)
        for piece in reversed(self.pieces[:-1]):
            values = np.where(u <= piece.stop, piece.at(u), values)
        return values

    def __call__(self, u: Array) -> Array:
        values = self.at_distances(np.abs(u))
        return values * np.sign(u) if self.odd else values


def horner(coefficients: Array, x: Array) -> Array:
    """numpy's polyval without its temporaries, which would double the cost."""
    if len(coefficients) == 1:
        return coefficients[0]
    values = x * coefficients[-1]
    for coefficient in coefficients[-2:0:-1]:
        if coefficient:
            values += coefficient
        values *= x
    if coefficients[0]:
        values += coefficients[0]
    return values


@cache
def _hermite_coefficients(order: int) -> Array:
    return herme2poly([0] * order + [1])[order % 2 :: 2]


def hermite(order: int, u: Array) -> Array:
    """The probabilists' Hermite polynomial."""
    if order <= _MAX_HORNER_ORDER:
        even_part = horner(_hermite_coefficients(order), u * u)
        return even_part * u if order % 2 else even_part
    previous = np.ones_like(u)
    current = u
    for k in range(1, order):
        following = u * current - k * previous
        previous = current
        current = following
    return current
