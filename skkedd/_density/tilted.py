"""Tilted mirror images: their weights, and the masses and draws that follow.

Plain mirror images make the density symmetric about a bound, and so flat there. Tilted
ones continue its logarithm to second order (after Loader 1996). They change the total
mass a little, so the estimate is divided by that. It stays a positive sum of kernels.
"""

import math
from dataclasses import replace

import numpy as np

from .._core.typing import Array, Random
from .._data.boundary import Boundary, Tilted
from .._data.points import SortedPoints
from .._data.poles import find_poles
from .._data.sample import Sample
from ..kernels import Kernel
from ..kernels._reference import from_gaussian

# The rest are in Gaussian bandwidths. An image from deeper than this hardly reaches
# back inside, and its weight would grow without end.
_DEEPEST = 4.0
_WIDTH = 1.5  # of the weight under which a slope is fitted (benchmarks/slopes.py)
_WINDOW = 4.6 * _WIDTH  # where that weight has faded
# A steeper fall would give the deepest images most of the weight.
_SLOPES = np.linspace(-1, 5, 121)
_PRIOR = 0.5  # the precision of a prior on the slope, which holds it where rows are few
_GAUSS = np.polynomial.legendre.leggauss(12)
_NODES = (np.arange(64) + 0.5) / 64


def with_slopes(sample: Sample, kernel: Kernel, h: Array) -> Sample:
    """Each feature that is to be tilted gets the slopes that suit its bandwidth."""
    boundaries = list(sample.boundaries)
    for k, boundary in enumerate(boundaries):
        if isinstance(boundary, Tilted):
            width = h[k] / from_gaussian(kernel, 0)
            column = sample.column(k)
            rows = column.ties.untied  # as a point mass is no part of the slope
            found = tilted_for(boundary, rows.summary(width / 8), rows.n, width)
            poles = find_poles(column)  # which have no slope to continue
            low, high = (0.0 if j in poles else s for j, s in enumerate(found.slopes))
            boundaries[k] = replace(found, slopes=(low, high))
    return sample.within(tuple(boundaries))


def tilted_for(boundary: Boundary, points: SortedPoints, n: float, h: float) -> Tilted:
    """For the Gaussian bandwidth h."""
    low = boundary.low
    high = boundary.high
    window = min(_WINDOW, (high - low) / h)
    slopes = [0.0, 0.0]
    for side, bound in enumerate([low, high]):
        if math.isfinite(bound):
            start, stop = points.within(np.array([bound]), window * h)
            near = slice(start.item(), stop.item())
            depths = np.abs(points.x[near] - bound) / h
            slopes[side] = _slope(depths, n * points.weights[near], window) / h
    return Tilted(low, high, (slopes[0], slopes[1]), _DEEPEST * h)


def _slope(depths: Array, counts: Array, window: float) -> float:
    """That of the log-density, by a log-linear local likelihood, per bandwidth."""

    def weight(depths: Array) -> Array:
        return np.exp(-((depths / _WIDTH) ** 2) / 2)

    near = counts * weight(depths)
    if not near.any():
        return 0.0
    # For each slope, the mean depth that it leads to. The best gives the observed one.
    nodes = window * _NODES
    heights = weight(nodes) * np.exp(np.outer(_SLOPES, nodes))  # (n_slopes, n_nodes)
    expected = near.sum() * (heights @ nodes) / heights.sum(axis=1) + _PRIOR * _SLOPES
    return float(np.interp(np.sum(near * depths), expected, _SLOPES))


def added_masses(
    boundary: Boundary, kernel: Kernel, h: float, x: Array, start: Array, stop: Array
) -> Array:
    """For a row at each x, what the tilt adds to its mass from start to stop."""
    added = np.zeros(np.broadcast_shapes(x.shape, np.shape(start)))
    for side, bound in enumerate([boundary.low, boundary.high]):
        if boundary.is_tilted and math.isfinite(bound):
            first, last = ((end - (2 * bound - x)) / h for end in (start, stop))
            reaching = kernel.cdf(last) - kernel.cdf(first)
            added += (boundary.image_factors(x, side) - 1) * reaching
    return added


def row_masses(boundary: Boundary, kernel: Kernel, h: float, x: Array) -> Array:
    """The mass inside the bounds of a kernel at each x, with its images."""
    ends = np.array([boundary.low, boundary.high])
    return 1 + added_masses(boundary, kernel, h, x, *ends)


def draw_around(
    boundary: Boundary, kernel: Kernel, h: float, x: Array, rng: Random
) -> Array:
    """From the kernel at each x. What falls outside stands for an image's part."""
    width = boundary.high - boundary.low
    cuts = [boundary.low - width, boundary.low, boundary.high, boundary.high + width]
    # (6, n_draws): the kernel's distribution function at the ends of five stretches
    levels = kernel.cdf((np.array([-np.inf, *cuts, np.inf])[:, None] - x) / h)
    factors = np.ones((5, len(x)))
    factors[1] = boundary.image_factors(x, 0)
    factors[3] = boundary.image_factors(x, 1)
    running = np.cumsum(np.diff(levels, axis=0) * factors, axis=0)
    wanted = rng.uniform(size=len(x)) * running[-1]
    stretch = np.sum(wanted > running[:-1], axis=0), np.arange(len(x))
    level = levels[1:][stretch] - (running[stretch] - wanted) / factors[stretch]
    grid = np.linspace(-1, 1, 4097) * (1 if kernel.is_compact else 8)
    return boundary.fold(x + h * np.interp(level, kernel.cdf(grid), grid))


def layer_nodes(boundary: Boundary, depth: float, n_parts: int) -> tuple[Array, Array]:
    """Gauss's nodes and weights for all that lies within a depth of some bound."""
    depth = min(depth, (boundary.high - boundary.low) / 2)
    depths = np.add.outer(np.arange(n_parts), _GAUSS[0] / 2 + 0.5).ravel() / n_parts
    lengths = np.tile(_GAUSS[1] / 2, n_parts) * depth / n_parts
    x = np.r_[boundary.low + depth * depths, boundary.high - depth * depths]
    is_finite = np.isfinite(x)
    return x[is_finite], np.tile(lengths, 2)[is_finite]
