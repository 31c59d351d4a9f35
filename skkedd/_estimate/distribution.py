"""The estimate as a probability distribution."""

import numpy as np
from scipy.optimize.elementwise import find_root

from .._parameters import check_integer, check_output_size, check_seed
from .._typing import Array, Seed
from .core import Estimate


def cdf(estimate: Estimate, x: Array) -> Array:
    low, high = estimate.extent(estimate.kernel.support[1])[:, 0]
    tail = estimate.kernel.tail_profile()
    values = estimate.sums.cumulative_at(np.clip(x, low, high), estimate.h[0], tail)
    return np.where(x >= high, 1.0, np.where(x <= low, 0.0, np.clip(values, 0, 1)))


def ppf(estimate: Estimate, q: Array) -> Array:
    if q.min() < 0 or q.max() > 1:
        raise ValueError(
            f"ppf takes probabilities from 0 to 1; got values from {q.min()} to "
            f"{q.max()}."
        )
    reach = estimate.kernel.tail_profile().reach
    inner = (q > 0) & (q < 1)
    quantiles = estimate.extent(estimate.kernel.support[1])[(q > 0).astype(int), 0]
    if inner.any():
        quantiles[inner] = find_root(
            lambda x, q: cdf(estimate, x.ravel()).reshape(x.shape) - q,
            tuple(estimate.extent(1.01 * reach)[:, 0]),
            args=(q[inner],),
            tolerances={"xatol": 1e-12 * estimate.h[0], "fatol": 0},
        ).x
    return quantiles


def draw(estimate: Estimate, n_samples: int, random_state: Seed) -> Array:
    n_samples = check_integer(n_samples, "n_samples")
    check_output_size(n_samples * estimate.n_features, "Draw fewer samples at a time.")
    rng, points = check_seed(random_state), estimate.sample.rows.sorted
    centres = points.X[points.index_at(rng.uniform(size=n_samples))]
    noise = estimate.kernel.draw(centres.size, rng).reshape(centres.shape)
    return estimate.sample.boundary.fold(centres + estimate.h * noise)
