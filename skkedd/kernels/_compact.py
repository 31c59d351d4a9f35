"""What the kernels on [-1, 1] share."""

from abc import abstractmethod
from functools import cache

import numpy as np
from numpy.polynomial.polynomial import polyint
from scipy.integrate import fixed_quad

from .._typing import Array, Random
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
