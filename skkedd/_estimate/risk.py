"""Scores on held-out data."""

import math
from collections.abc import Sequence
from itertools import product

import numpy as np

from .._arrays import dot
from .._sums.interface import Product, ScaledSums
from .._typing import Array
from .core import Estimate
from .orders import Partial, highest_order, multiplicity, partials, total_order

# In bandwidths. A smaller step has less bias and a noisier score.
_DIFFERENCE_STEP = 0.25


def held_out_score(estimate: Estimate, X: Array, weights: Array | None) -> float:
    """The total log-likelihood at order 0, and minus the risk above it."""
    if highest_order(estimate.order) > 0:
        return negative_risk(estimate, X, weights)
    if weights is None:
        return float(estimate.log_density(X).sum())
    return dot(weights[weights > 0], estimate.log_density(X[weights > 0]))


def negative_risk(estimate: Estimate, X: Array, weights: Array | None) -> float:
    """2 (-1)^r mean f^(2r)(X) - integral (f^(r))^2, summed over the partials."""
    _check_no_boundary_terms(estimate)
    weights = np.ones(len(X)) if weights is None else weights / weights.max()
    inside = estimate.is_inside(X)
    X, weights = X[inside], weights[inside] / weights.sum()
    wanted = partials(estimate.order, estimate.n_features)
    terms = 2 * weights @ _doubled_derivatives(estimate, X, wanted)
    terms -= _convolution_means(estimate, wanted)
    terms *= [multiplicity(partial, estimate.order) for partial in wanted]
    doubled = [tuple(2 * k for k in partial) for partial in wanted]
    terms = estimate.bandwidth.pull_back(
        ScaledSums(terms[None], np.full(1, estimate.bandwidth.log_height)), doubled
    )
    return (-1) ** total_order(estimate.order) * sum(terms[0].tolist())


def _check_no_boundary_terms(estimate: Estimate) -> None:
    """Integration by parts leaves f''(b) times the true slope at a bound b, and so on.

    The data decide, and not h, so that a grid search gets all its scores or none.
    """
    sample, r = estimate.sample, highest_order(estimate.order)
    if r < 2 or not sample.boundary:
        return
    least, most = sample.rows.extent[:, 0]
    gap = min(least - sample.boundary.low, sample.boundary.high - most)
    # A density that rises from the bound as x^(r - 1) leaves about this gap, or less.
    if gap <= (most - least) * sample.n ** (-1 / r):
        raise ValueError(
            f"The squared error of order {r} cannot be scored where the data reach "
            "bounds: it depends on the true density's slope there. Score order 0 or 1, "
            "transform the data so that they need no bounds, or use a selector."
        )


def _convolution_means(estimate: Estimate, wanted: list[Partial]) -> Array:
    sample, h = estimate.sample, estimate.h
    products = [
        [estimate.kernel.convolution_profile(k) for k in partial] for partial in wanted
    ]
    if sample.n_features == 1:
        total = estimate.sums.over_pairs(products[0][0], h[0])
        return np.array([total * math.exp(-estimate.bandwidth.log_height)])
    return sample.rows.sorted.weights @ _sums_at(
        estimate, sample.rows.sorted.X, products
    )


def _sums_at(estimate: Estimate, X: Array, products: Sequence[Product]) -> Array:
    """In units of the kernel's height."""
    return estimate.sums.at(X, estimate.h, products).values(
        -estimate.bandwidth.log_height
    )


def _doubled_derivatives(estimate: Estimate, X: Array, wanted: list[Partial]) -> Array:
    """Sums of K^(2r) at held-out points, one column per partial.

    Where the kernel is too rough, K^(2r) has spikes that the pointwise formula drops.
    Finite differences of a lower derivative keep them. This is the same as smoothing
    the held-out points with a narrow fourth-order kernel.
    """
    h, smoothness = estimate.h, estimate.kernel.smoothness
    if 2 * highest_order(estimate.order) <= smoothness:
        doubled = [tuple(2 * k for k in partial) for partial in wanted]
        return _sums_at(estimate, X, estimate.products(doubled))
    values = np.zeros((len(X), len(wanted)))
    for column, partial in zip(values.T, wanted, strict=True):
        lower = tuple(int(min(2 * k, max(k, smoothness))) for k in partial)
        stencils = [
            _stencil(2 * k - low) for k, low in zip(partial, lower, strict=True)
        ]
        for steps in product(*stencils):
            shifts, coefficients = zip(*steps, strict=True)
            shifted = _sums_at(estimate, X + h * shifts, estimate.products([lower]))
            column += math.prod(coefficients) * shifted[:, 0]
    return values


def _stencil(order: int) -> list[tuple[float, float]]:
    """Shifts and coefficients of a central difference with a fourth-order error."""
    if order == 0:
        return [(0.0, 1.0)]
    plain = [(-1) ** (order - k) * math.comb(order, k) for k in range(order + 1)]
    coefficients = np.convolve(plain, [-order / 24, 1 + order / 12, -order / 24])
    shifts = (np.arange(order + 3) - (order + 2) / 2) * _DIFFERENCE_STEP
    return list(zip(shifts, coefficients / _DIFFERENCE_STEP**order, strict=True))
