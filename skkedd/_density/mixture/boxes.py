"""The mass that a mixture of kernels has in a box."""

from itertools import product

import numpy as np
from scipy.special import ndtr, owens_t

from ..._core.arrays import TILE_SIZE, chunks
from ..._core.typing import Array
from ..._data.boundary import Interval
from ...kernels import Kernel
from ..tilted import added_masses
from .components import Components

_REACH = 9.0  # in bandwidths; a Gaussian has 1e-19 of its mass beyond


def has_formula(components: Components) -> bool:
    """No closed form gives a box under three or more correlated normals."""
    return components.correlations is None or components.points.n_features == 2


def box_masses(
    components: Components,
    kernel: Kernel,
    low: Array,
    high: Array,
    *,
    total: float = 1.0,
) -> Array:
    """`low` and `high` have the shape (n_boxes, d), and lie inside any bounds.

    `total` is the mass of the whole support, which tilted images change.
    """
    masses = np.empty(len(low))
    for boxes in chunks(len(low), TILE_SIZE // len(components.points)):
        sides = [
            _sides(components, k, low[boxes, k, None], high[boxes, k, None])
            for k in range(low.shape[1])
        ]
        if (correlation := components.correlations) is None:
            by_feature = [_mass(kernel, side) for side in sides]
            for k, boundary in components.support.bounded:
                h = components.bandwidth.h[k]
                ends = low[boxes, k, None], high[boxes, k, None]
                x = components.points.X[:, k]
                by_feature[k] += added_masses(boundary, kernel, h, x, *ends)
            shares = np.prod(by_feature, axis=0)
        else:
            pairs = product(sides[0], sides[1])
            shares = np.sum([_rectangle(x, y, correlation) for x, y in pairs], axis=0)
        masses[boxes] = shares @ components.points.weights
    return (masses / total).clip(0, 1)


def _sides(components: Components, k: int, start: Array, stop: Array) -> list[Interval]:
    """The intervals that fold onto a side, in deviations: (n_boxes, n_kernels)."""
    widths = components.deviations(k)
    margin = _REACH * widths.max() + components.overhang[k]
    centres = components.points.X[:, k]
    with np.errstate(over="ignore"):
        return [
            (
                ((a - centres) / widths).clip(-40, 40),
                ((b - centres) / widths).clip(-40, 40),
            )
            for a, b in components.support.of(k).unfolded(start, stop, margin)
        ]


def _mass(kernel: Kernel, intervals: list[Interval]) -> Array:
    return np.sum([kernel.cdf(b) - kernel.cdf(a) for a, b in intervals], axis=0)


def _rectangle(first: Interval, second: Interval, correlation: Array) -> Array:
    corners = product(enumerate(first), enumerate(second))
    return np.sum(
        [
            (-1) ** (i + j) * _bivariate_cdf(x, y, correlation)
            for (i, x), (j, y) in corners
        ],
        axis=0,
    )


def _bivariate_cdf(x: Array, y: Array, correlation: Array) -> Array:
    """That of two standard normals, by Owen's T function (Owen 1956)."""
    # The formula divides by each, and is continuous at 0.
    x = np.where(np.abs(x) < 1e-100, 1e-100, x)
    y = np.where(np.abs(y) < 1e-100, 1e-100, y)
    rest = np.sqrt(1 - correlation**2)
    wedges = owens_t(x, (y / x - correlation) / rest)
    wedges += owens_t(y, (x / y - correlation) / rest)
    return (ndtr(x) + ndtr(y) - (x * y < 0)) / 2 - wedges
