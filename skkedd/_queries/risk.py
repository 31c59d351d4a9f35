"""Scores on held-out data."""

import math
from dataclasses import replace
from functools import singledispatch
from itertools import product

import numpy as np

from .._arrays import dot
from .._model.orders import Partial, highest_order, multiplicity, partials, total_order
from .._model.plain import Estimate
from .._sums.interface import ScaledSums
from .._typing import Array
from ..kernels._gaussian import GAUSSIAN

# In bandwidths. A smaller step has less bias and a noisier score.
_DIFFERENCE_STEP = 0.25


def held_out_score(estimate: Estimate, X: Array, weights: Array | None) -> float:
    """The total log-likelihood at order 0, and minus the risk above it."""
    if highest_order(estimate.order) > 0:
        return negative_risk(estimate, X, weights)
    if weights is None:
        return float(estimate.checked_log_density(X).sum())
    return dot(weights[weights > 0], estimate.checked_log_density(X[weights > 0]))


def negative_risk(estimate: Estimate, X: Array, weights: Array | None) -> float:
    """2 (-1)^r mean f^(2r)(X) - integral (f^(r))^2, summed over the partials."""
    _check_no_boundary_terms(estimate)
    weights = np.ones(len(X)) if weights is None else weights / weights.max()
    inside, X = estimate.inside(X)
    weights = weights[inside] / weights.sum()
    sign = (-1) ** total_order(estimate.order)
    wanted = partials(estimate.order, estimate.n_features)
    terms = 2 * sign * weights @ _doubled_derivatives(estimate, X, wanted)
    terms -= squared_integrals(estimate, wanted)
    terms *= [multiplicity(partial, estimate.order) for partial in wanted]
    doubled = [tuple(2 * k for k in partial) for partial in wanted]
    terms = estimate.bandwidth.pull_back(
        ScaledSums(terms[None], np.full(1, estimate.bandwidth.log_height)), doubled
    )
    return sum(terms[0].tolist())


def _check_no_boundary_terms(estimate: Estimate) -> None:
    """Integration by parts leaves f''(b) times the true slope at a bound b, and so on.

    The data decide, and not h, so that a grid search gets all its scores or none.
    """
    sample = estimate.sample
    r = highest_order(estimate.order)
    if r < (first := first_order_with_boundary_terms(estimate)):
        return
    for k, boundary in sample.bounded:
        least, most = sample.rows.extent[:, k]
        gap = min(least - boundary.low, boundary.high - most)
        # A density that rises from the bound as x^(r - 1) leaves this gap, or less.
        if not boundary.is_periodic and gap <= (most - least) * sample.n ** (
            -1 / max(r, 2)
        ):
            raise ValueError(
                f"The squared error of order {r} cannot be scored where the data reach "
                "bounds: it depends on the true density there. Score order "
                f"{' or '.join(map(str, range(first)))}, transform the data to "
                "need no bounds, or use a selector."
            )


@singledispatch
def first_order_with_boundary_terms(estimate: Estimate) -> int:
    return 2  # reflection makes the slope 0 at a bound


@singledispatch
def squared_integrals(estimate: Estimate, wanted: list[Partial]) -> Array:
    """Of each partial, in units of h and of the kernel's height."""
    sample = estimate.sample
    h = estimate.h
    log_height = estimate.bandwidth.log_height
    sign = (-1) ** total_order(estimate.order)
    doubled = [tuple(2 * k for k in p) for p in wanted]
    products = [[estimate.kernel.convolution_profile(k) for k in p] for p in wanted]
    if sample.n_features == 1:
        return np.array(
            [
                sign
                * estimate.sums.over_pairs(products[0][0], h[0])
                * math.exp(-log_height)
            ]
        )
    points = sample.rows.sorted
    if estimate.factor is not None and sample.bounded:
        raise ValueError(
            "The squared error has no formula for a full matrix with bounds. Score the "
            "log-likelihood, at order 0, or use covariance_type='diag'."
        )
    if estimate.kernel is GAUSSIAN:  # its convolution is a wider Gaussian
        sums = replace(estimate, h=math.sqrt(2) * h).partials_at(points.X, doubled)
        log_height += math.log(2) * (total_order(estimate.order) + len(h) / 2)
    else:
        sums = estimate.folded(
            points.X, doubled, lambda X: estimate.sums.at(X, h, products)
        )
    return sign * points.weights @ sums.values(-log_height)


def _partials_at(estimate: Estimate, X: Array, wanted: list[Partial]) -> Array:
    return estimate.partials_at(X, wanted).values(-estimate.bandwidth.log_height)


def _doubled_derivatives(estimate: Estimate, X: Array, wanted: list[Partial]) -> Array:
    """Sums of K^(2r) at held-out points, one column per partial.

    Where the kernel is too rough, K^(2r) has spikes that the pointwise formula drops.
    Finite differences of a lower derivative keep them. This is the same as smoothing
    the held-out points with a narrow fourth-order kernel.
    """
    h = estimate.h
    smoothness = estimate.kernel.smoothness
    if 2 * highest_order(estimate.order) <= smoothness:
        doubled = [tuple(2 * k for k in partial) for partial in wanted]
        return _partials_at(estimate, X, doubled)
    values = np.zeros((len(X), len(wanted)))
    for column, partial in zip(values.T, wanted, strict=True):
        lower = tuple(int(min(2 * k, max(k, smoothness))) for k in partial)
        stencils = [
            _stencil(2 * k - low) for k, low in zip(partial, lower, strict=True)
        ]
        for steps in product(*stencils):
            shifts, coefficients = zip(*steps, strict=True)
            shifted = _partials_at(
                estimate, estimate.sample.fold(X + h * shifts), [lower]
            )
            shifted *= _flips(estimate, X + h * shifts, lower)
            column += math.prod(coefficients) * shifted[:, 0]
    return values


def _flips(estimate: Estimate, X: Array, partial: Partial) -> Array:
    """Beyond a mirror, an odd derivative has the other sign."""
    is_mirrored = np.zeros(X.shape, dtype=bool)
    for k, boundary in estimate.sample.bounded:
        is_mirrored[:, k] = ~(boundary.contains(X[:, k]) | boundary.is_periodic)
    return (-1) ** (is_mirrored @ np.array(partial))[:, None]


def _stencil(order: int) -> list[tuple[float, float]]:
    """Shifts and coefficients of a central difference with a fourth-order error."""
    if order == 0:
        return [(0.0, 1.0)]
    plain = [(-1) ** (order - k) * math.comb(order, k) for k in range(order + 1)]
    coefficients = np.convolve(plain, [-order / 24, 1 + order / 12, -order / 24])
    shifts = (np.arange(order + 3) - (order + 2) / 2) * _DIFFERENCE_STEP
    return list(zip(shifts, coefficients / _DIFFERENCE_STEP**order, strict=True))
