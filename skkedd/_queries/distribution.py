"""The estimate as a probability distribution."""

from functools import singledispatch
from typing import Any

import numpy as np
from scipy.optimize.elementwise import find_root

from .._model.plain import Estimate
from .._typing import Array


@singledispatch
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
    inner = (q > 0) & (q < 1)
    ends = estimate.sample.boundary.low, estimate.sample.boundary.high
    if estimate.kernel.support[1] == 1:
        ends = tuple(estimate.extent(1)[:, 0])
    quantiles = np.where(q > 0, ends[1], ends[0])
    if inner.any():
        quantiles[inner] = inner_quantiles(estimate, q[inner])
    return quantiles


@singledispatch
def inner_quantiles(estimate: Estimate, q: Array) -> Array:
    return find_root(
        lambda x, q: cdf(estimate, x.ravel()).reshape(x.shape) - q,
        tuple(estimate.extent(1.01 * estimate.kernel.tail_profile().reach)[:, 0]),
        args=(q,),
        tolerances={"xatol": 1e-12 * estimate.h[0], "fatol": 0},
    ).x


@singledispatch
def draw(estimate: Estimate, n_samples: int, rng: Any) -> Array:
    points = estimate.sample.rows.sorted
    centres = points.X[points.index_at(rng.uniform(size=n_samples))]
    noise = estimate.kernel.draw(centres.size, rng).reshape(centres.shape)
    noise = noise if estimate.factor is None else noise @ estimate.factor.T
    return estimate.sample.fold(centres + estimate.h * noise)
