"""The normal reference: the best bandwidths of the Gaussian for normal data."""

import math
from functools import partial

from scipy.optimize import brentq

from .._core.orders import total_order
from .._core.typing import Order
from ._base import conversion, rate
from ._gaussian import GAUSSIAN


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


from_gaussian = partial(conversion, GAUSSIAN)
