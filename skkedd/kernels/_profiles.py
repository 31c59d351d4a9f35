"""Even or odd functions of u = distance / h, in the forms that fast sums can use."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._core.arrays import horner
from .._core.typing import Array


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
