"""Confidence bands for the smoothed curve."""

import math

import numpy as np
from scipy.sparse import vstack
from scipy.special import ndtri

from .._arrays import chunks
from .._model.density import LineDensity
from .._model.orders import highest_order
from .._parameters import check_level, check_seed
from .._sums.scaled import ScaledSums
from .._typing import Array, Seed
from ..kernels._gaussian import GAUSSIAN
from .variance import GroupedSample, dispersion_with_warning

_N_DRAWS = 2000  # the level is then good to half a percent


def confidence_band(
    estimate: LineDensity,
    X: Array,
    level: float,
    simultaneous: bool,
    random_state: Seed,
) -> tuple[Array, Array]:
    if estimate.shared_bandwidth is None:
        raise ValueError(
            "An adaptive estimate has no sound confidence band, as its kernels depend "
            "on the same data. Use that of KernelDensityDerivative, on transformed "
            "data if they are skewed, or refit on bootstrap resamples."
        )
    level = check_level(level)
    order = highest_order(estimate.order)
    if (n := estimate.sample.n) < 2:
        raise ValueError(f"A band needs at least 2 observations; got {n:.3g}.")
    centre = estimate.derivative(X, order)
    inside, within = estimate.support.inside(X)
    half_width = np.zeros(len(X))
    if inside.any():
        x = within[:, 0]
        errors = _standard_errors(estimate, x)
        z = ndtri((1 + level) / 2)
        if simultaneous:
            z = _quantile_of_maximum(estimate, x, errors, level, random_state)
        sums = ScaledSums(errors[:, None], np.zeros(len(x)))
        errors = estimate.in_data_units(sums, [(order,)])[:, 0]
        half_width[inside] = z * errors
        if simultaneous and order == 0:
            # A low density estimate has a low standard error too, which matters at so
            # large a z. This is Cornish and Fisher's shift for that skew, with a cap.
            skew = errors / np.maximum(centre[inside], errors)
            centre[inside] += errors * np.minimum(skew * (2 * z**2 + 1) / 6, z / 4)
    lower = centre - half_width
    return np.maximum(lower, 0) if order == 0 else lower, centre + half_width


def _grouped(estimate: LineDensity, resolution: int) -> GroupedSample:
    sample = estimate.sample
    h = estimate.units[0]
    return GroupedSample(
        sample, sample.rows.extent[0, 0], h / resolution, h, sample.ties.dispersion
    )


def _standard_errors(estimate: LineDensity, x: Array) -> Array:
    sample = estimate.sample
    kernel = estimate.kernel
    order = highest_order(estimate.order)
    grouped = _grouped(estimate, 32 if kernel is GAUSSIAN else 256)  # for 1% or better
    variance = grouped.moments(x, kernel.derivative_profile(order)).variance
    # Where few points fell, their variance understates the truth. As in Agresti and
    # Coull's interval (1998), allow for one that could have fallen there.
    peak = np.abs(kernel.derivative(np.linspace(0, 4, 401), order)).max()
    return np.sqrt(variance + (peak * dispersion_with_warning(sample) / sample.n) ** 2)


def _quantile_of_maximum(
    estimate: LineDensity, x: Array, errors: Array, level: float, random_state: Seed
) -> float:
    """Of the largest standardised error over x, by the Gaussian multiplier bootstrap.

    See Chernozhukov, Chetverikov and Kato (2014).
    """
    rng = check_seed(random_state)
    h = estimate.units[0]
    resolution = 8 if estimate.kernel is GAUSSIAN else 64
    grouped = _grouped(estimate, resolution)
    # Queries in one cell have all but the same error.
    kept = np.unique(np.floor((x - x[0]) * resolution / h), return_index=True)[1]
    profile = estimate.kernel.derivative_profile(highest_order(estimate.order))
    terms = vstack(list(grouped.terms(x[kept], profile)), format="csr")
    if math.prod(terms.shape) <= 2**20:
        terms = terms.toarray()  # many times faster to multiply
    # The terms have the shape (n_kept, n_groups), and the noise (n_groups, n_draws).
    mean = terms @ grouped.points.weights
    spread = np.sqrt(grouped.squared_weights)
    maxima = np.empty(_N_DRAWS)
    for part in chunks(_N_DRAWS, 2**20 // max(terms.shape)):
        noise = spread[:, None] * rng.standard_normal((len(spread), len(maxima[part])))
        deviations = terms @ noise - np.outer(mean, noise.sum(axis=0))
        maxima[part] = np.max(np.abs(deviations) / errors[kept, None], axis=0)
    return max(float(np.quantile(maxima, level)), ndtri((1 + level) / 2))
