"""What the criteria that estimate the integrated squared error share.

They are in units of h^-(2r + 1). So an objective is that of the data divided by their
scale, which cannot overflow.
"""

import math

import numpy as np

from ..._typing import Array
from ...kernels._profiles import FunctionProfile
from .problem import SelectionProblem

# In standard errors, a gain in UCV that noise does not explain. It is above the usual
# 2 because a search tries many bandwidths; tuned with benchmarks/accuracy.py.
CLEAR_GAIN = 3.5


def in_data_units(objective: Array, problem: SelectionProblem) -> Array:
    with np.errstate(over="ignore", invalid="ignore"):
        return objective * np.float64(problem.scale) ** -(2 * problem.deriv_order + 1)


def variance_plus(pair_terms: float, h: float, problem: SelectionProblem) -> float:
    """(R(K^(r)) / n + (-1)^r pair_terms) / h^(2r + 1), in standard units."""
    r = problem.deriv_order
    total = problem.kernel.roughness(r) / problem.n + (-1) ** r * pair_terms
    try:
        return total * (problem.scale / float(h)) ** (2 * r + 1)
    except OverflowError:
        return total * math.inf


def unbiased_terms(h: float, problem: SelectionProblem) -> float:
    r = problem.deriv_order
    return -2 * problem.derivative_mean(2 * r, h) + problem.convolution_mean(r, h)


def ucv(h: float, problem: SelectionProblem) -> float:
    return variance_plus(unbiased_terms(h, problem), h, problem)


def is_clear_gain(problem: SelectionProblem, h: float, rival: float) -> bool:
    """Whether UCV is lower at h than at a larger rival by more than noise explains."""
    gain = ucv(rival, problem) - ucv(h, problem)
    if gain <= 0:
        return False
    r = problem.deriv_order
    n = problem.n
    kernel = problem.kernel
    wide = kernel.convolution_profile(r)
    narrow = kernel.derivative_profile(2 * r)
    squared = FunctionProfile(
        lambda u: (wide(u) - 2 * narrow(u)) ** 2, wide.reach, wide.breaks
    )
    # The standard error of a degenerate U-statistic, which dominates at small h.
    error = (
        math.sqrt(2 * max(problem.pair_mean(squared, h), squared.at_zero / n**2)) / n
    )
    return gain > CLEAR_GAIN * error * (problem.scale / h) ** (2 * r + 1)
