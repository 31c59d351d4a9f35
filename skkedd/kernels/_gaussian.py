"""The Gaussian kernel."""

import math
from functools import cache

import numpy as np
from scipy.special import ndtr

from .._core.typing import Array, Random
from ._base import Kernel
from ._profiles import MIN_EXPONENT, FunctionProfile, GaussianProfile, Profile

_profile = cache(GaussianProfile)


class Gaussian(Kernel):
    name = "gaussian"
    support = (-math.inf, math.inf)
    max_order = smoothness = math.inf

    def derivative_profile(self, order: int) -> Profile:
        return _profile(order)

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
