"""Bandwidths that follow from the kernel and the sample size alone."""

import math
from functools import cache

import numpy as np
from scipy.optimize import brentq
from scipy.special import factorial

from .._core.orders import highest_order, total_order
from .._core.typing import Order
from ._base import Kernel
from ._gaussian import GAUSSIAN


def rate(order: Order, n_features: int) -> float:
    """The best bandwidth falls as n to the power of minus this."""
    return 1 / (n_features + 2 * total_order(order) + 4)


def normal_reference(n: float, order: Order, n_features: int = 1) -> float:
    """The Gaussian bandwidth with the least AMISE for standard normal data.

    This is Silverman's rule, at any order (Chacón, Duong and Wand 2011).
    """
    size = n * (n_features + 2 * total_order(order) + 2) / 4
    return size ** -rate(order, n_features)


def finite_sample_factor(n: float, order: Order, n_features: int) -> float:
    """For normal data, the bandwidth with the least exact MISE over the reference.

    It is near 1 for few features, but with many the asymptotic bias is far too large.
    """
    power = n_features / 2 + total_order(order)
    reference = normal_reference(n, order, n_features)

    def log_balance(h: float) -> float:
        """The log of the bias's rise over the variance's fall, as h^2 grows."""
        # This is the derivative of the exact MISE (Marron and Wand 1992).
        gap = math.exp(-(power + 1) * math.log((1 + h**2) / (1 + h**2 / 2)))
        rise = math.log1p(-(1 - 1 / n) * gap) - (power + 1) * math.log1p(h**2 / 2)
        return rise + math.log(n) + (power + 1) * math.log(h**2)

    return brentq(log_balance, reference / 2, 100) / reference


def for_dimension(n: float, own_order: int, order: Order, n_features: int) -> float:
    """The factor from a column's own bandwidth to its bandwidth in a product kernel."""
    return normal_reference(n, order, n_features) / normal_reference(n, own_order)


def oversmoothed(kernel: Kernel, n: float, order: int) -> float:
    """kedd's upper reference `hos`, per unit of standard deviation."""
    constant = 243 * (2 * order + 1) * kernel.roughness(order) / 35
    return (constant / (kernel.moment(2) ** 2 * n)) ** rate(order, 1)


@cache
def conversion(
    source: Kernel, target: Kernel, order: Order, n_features: int = 1
) -> float:
    """The ratio of two kernels' canonical bandwidths (Marron and Nolan 1988)."""
    if source is target:
        return 1.0
    if (highest := highest_order(order)) > target.max_order:
        order = int(min(highest, target.max_order))
    log_ratio = _log_canonical(target, order, n_features)
    log_ratio -= _log_canonical(source, order, n_features)
    return math.exp(log_ratio * rate(order, n_features))


def from_gaussian(kernel: Kernel, order: Order, n_features: int = 1) -> float:
    return conversion(GAUSSIAN, kernel, order, n_features)


def _log_canonical(kernel: Kernel, order: Order, n_features: int) -> float:
    """The log of R(K^(r)) / mu_2(K)^2, for the product kernel."""
    base = kernel.roughness(0)
    shares = [kernel.roughness(k) / base for k in range(highest_order(order) + 1)]
    if isinstance(order, int):
        # The sum over all partials is a coefficient of the d-th power of a series.
        terms = shares / factorial(np.arange(order + 1))
        series = np.ones(1)
        for _ in range(n_features):
            series = np.convolve(series, terms)[: order + 1]
        relative = series[order] * math.factorial(order)
    else:
        relative = math.prod(shares[k] for k in order)
    return math.log(relative / kernel.moment(2) ** 2) + n_features * math.log(base)
