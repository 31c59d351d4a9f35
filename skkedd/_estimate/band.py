"""Confidence bands for the smoothed curve."""

import math

import numpy as np
from scipy.sparse import vstack
from scipy.special import ndtri

from .._parameters import check_level, check_seed
from .._sums.cells import Pyramid
from .._sums.points import chunks
from .._typing import Array, Seed
from ..kernels._gaussian import GAUSSIAN
from .core import Estimate
from .orders import highest_order
from .variance import GroupedSample, check_size_for_variance

_N_DRAWS = 2000


def confidence_band(
    estimate: Estimate, X: Array, level: float, simultaneous: bool, random_state: Seed
) -> tuple[Array, Array]:
    level, order = check_level(level), highest_order(estimate.order)
    check_size_for_variance(estimate.sample, "confidence_band")
    centre, inside = estimate.derivative(X, order), estimate.is_inside(X)
    half_width = np.zeros(len(X))
    if inside.any():
        x, points = X[inside, 0], estimate.sample.points
        pyramid = Pyramid(points, points.x[0], estimate.h[0])
        errors, z = _standard_errors(estimate, pyramid, x), ndtri((1 + level) / 2)
        if simultaneous:
            z = _quantile_of_maximum(estimate, pyramid, x, errors, level, random_state)
        errors *= np.exp(estimate.log_factors([(order,)]))
        half_width[inside] = z * errors
        if simultaneous and order == 0:
            # A low density estimate has a low standard error too, which matters at so
            # large a z. This is Cornish and Fisher's shift for that skew, with a cap.
            skew = errors / np.maximum(centre[inside], errors)
            centre[inside] += errors * np.minimum(skew * (2 * z**2 + 1) / 6, z / 4)
    lower = centre - half_width
    return np.maximum(lower, 0) if order == 0 else lower, centre + half_width


def _standard_errors(estimate: Estimate, pyramid: Pyramid, x: Array) -> Array:
    sample, kernel = estimate.sample, estimate.kernel
    order = highest_order(estimate.order)
    resolution = 32 if kernel is GAUSSIAN else 256
    grouped = GroupedSample(sample, pyramid, estimate.h[0], resolution)
    variance = grouped.moments(x, kernel._derivative(order)).variance
    # Where few points fell, their variance understates the truth. As in Agresti and
    # Coull's interval, allow for one that could have fallen there.
    peak = np.abs(kernel.derivative(np.linspace(0, 4, 401), order)).max()
    return np.sqrt(variance + (peak / sample.n) ** 2)


def _quantile_of_maximum(
    estimate: Estimate,
    pyramid: Pyramid,
    x: Array,
    errors: Array,
    level: float,
    random_state: Seed,
) -> float:
    """Of the largest standardised error over x, by the multiplier bootstrap."""
    rng, h = check_seed(random_state), estimate.h[0]
    resolution = 8 if estimate.kernel is GAUSSIAN else 64
    grouped = GroupedSample(estimate.sample, pyramid, h, resolution)
    # Queries in one cell have all but the same error.
    kept = np.unique(np.floor((x - x[0]) * resolution / h), return_index=True)[1]
    profile = estimate.kernel._derivative(highest_order(estimate.order))
    terms = vstack(list(grouped.terms(x[kept], profile)), format="csr")
    if math.prod(terms.shape) <= 2**20:
        terms = terms.toarray()  # many times faster to multiply
    mean, spread = terms @ grouped.points.weights, np.sqrt(grouped.squared_weights)
    maxima = np.empty(_N_DRAWS)
    for part in chunks(_N_DRAWS, 2**20 // max(terms.shape)):
        noise = spread[:, None] * rng.standard_normal((len(spread), len(maxima[part])))
        deviations = terms @ noise - np.outer(mean, noise.sum(axis=0))
        maxima[part] = np.max(np.abs(deviations) / errors[kept, None], axis=0)
    return max(float(np.quantile(maxima, level)), ndtri((1 + level) / 2))
