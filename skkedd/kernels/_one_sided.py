"""Kernels that estimate a density or a derivative at a bound, from one side of it.

Each is that of a local polynomial with a Gaussian weight (Jones 1993), so its bias is
as small there as a plain kernel's is inside.
"""

import math
from functools import cache

import numpy as np
from scipy.special import gamma

from .._core.arrays import horner
from .._core.typing import Array


def one_sided_kernel(depths: Array, order: int, degree: int) -> Array:
    """At depths in bandwidths. The derivative is taken away from the bound."""
    depths = np.minimum(depths, 40)
    return horner(_coefficients(degree)[order], depths) * np.exp(-(depths**2) / 2)


@cache
def _coefficients(degree: int) -> Array:
    powers = np.add.outer(np.arange(degree + 1), np.arange(degree + 1))
    moments = 2 ** ((powers - 1) / 2) * gamma((powers + 1) / 2)  # of the weight
    factorials = [math.factorial(order) for order in range(degree + 1)]
    return np.linalg.solve(moments, np.diag(factorials)).T
