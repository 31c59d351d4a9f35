"""Bandwidths that follow from the kernel and the sample size alone."""

import math

from .._estimate.orders import multiplicity, partials, total_order
from .._typing import Order
from ..kernels import Kernel
from ..kernels._gaussian import GAUSSIAN


def rate(order: Order, n_features: int) -> float:
    """The best bandwidth falls as n to the power of minus this."""
    return 1 / (n_features + 2 * total_order(order) + 4)


def normal_reference(n: float, order: Order, n_features: int = 1) -> float:
    """The Gaussian bandwidth with the least AMISE for standard normal data."""
    size = n * (n_features + 2 * total_order(order) + 2) / 4
    return size ** -rate(order, n_features)


def oversmoothed(kernel: Kernel, n: float, order: int) -> float:
    """kedd's upper reference `hos`, per unit of standard deviation."""
    constant = 243 * (2 * order + 1) * kernel.roughness(order) / 35
    return (constant / (kernel.moment(2) ** 2 * n)) ** rate(order, 1)


def conversion(
    source: Kernel, target: Kernel, order: Order, n_features: int = 1
) -> float:
    """The ratio of the bandwidths at which two kernels balance bias and variance."""
    if source is target:
        return 1.0
    if (highest := order if isinstance(order, int) else max(order)) > target.max_order:
        order = int(min(highest, target.max_order))
    log_ratio = _log_canonical(target, order, n_features)
    log_ratio -= _log_canonical(source, order, n_features)
    return math.exp(log_ratio * rate(order, n_features))


def from_gaussian(kernel: Kernel, order: Order, n_features: int = 1) -> float:
    return conversion(GAUSSIAN, kernel, order, n_features)


def _log_canonical(kernel: Kernel, order: Order, n_features: int) -> float:
    """The log of R(K^(r)) / mu_2(K)^2, for the product kernel."""
    base = kernel.roughness(0)
    relative = sum(
        multiplicity(partial, order)
        * math.prod(kernel.roughness(k) / base for k in partial if k)
        for partial in partials(order, n_features)
    )
    return math.log(relative / kernel.moment(2) ** 2) + n_features * math.log(base)
