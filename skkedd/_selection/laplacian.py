"""Derivatives of the Gaussian product kernel, summed over the partials of an order.

The squared error of all partials of order r involves the r-th power of the Laplacian.
The heat equation gives it without listing them: it is r! times the coefficient of t^r
in the Gaussian whose variances are raised by 2t. A single partial is a product of such
powers, each over one feature.
"""

import math
from typing import Any

import numpy as np

from .._arrays import dots
from .._typing import Array, Order
from ..kernels._profiles import MIN_EXPONENT


def laplacian_sums(
    order: Order,
    deviations: Array,
    gradient: bool,
    n_widths: int,
    squares: Array,
    weights: Array,
) -> Array:
    """Sum (-1)^r Laplacian^r of Gaussians over pairs, given their squared differences.

    `deviations` has a row for each Gaussian. The result has a block for each, with a
    row for each width, each of half the variance of the last. A row has the sum and
    then, if asked, its gradient in the log deviations. Both leave out the Gaussian's
    normalising constant, which can overflow with many features.
    """
    found, least = [], MIN_EXPONENT / 4
    for precision in np.atleast_2d(deviations) ** -2.0:
        near, shares, exponent = squares, weights, (-0.5 * precision) @ squares
        # A polynomial factor would lift the floored envelope of a far pair.
        if order and len(kept := np.flatnonzero(exponent > least)) < len(exponent):
            near = squares.take(kept, 1)
            shares = weights[kept]
            exponent = exponent[kept]
        envelope = np.exp(exponent.clip(least, 0, out=exponent), out=exponent)
        for k in range(n_widths):
            if k > 1:  # squaring must not reach the subnormal numbers, which are slow
                envelope.clip(math.exp(least), 1, out=envelope)
            if k:
                envelope *= envelope
            found.append(
                _sums(order, precision * 2**k, gradient, near, shares * envelope)
            )
    return np.reshape(found, (*deviations.shape[:-1], n_widths, -1))


def _sums(
    order: Order, precision: Array, with_gradient: bool, squares: Array, weights: Array
) -> Array:
    if isinstance(order, int):
        groups = [(slice(None), order)] if order else []
    else:
        groups = [(slice(k, k + 1), r) for k, r in enumerate(order) if r]
    series = [
        _series(r, precision[features], squares[features]) for features, r in groups
    ]
    factors = [
        math.factorial(r) * e[r] for (_, r), e in zip(groups, series, strict=True)
    ]
    terms = math.prod(factors, start=weights)
    total = terms.sum()
    if not with_gradient:
        return np.array([total])

    gradient = precision * dots(squares, terms) - total
    for g, ((features, r), e) in enumerate(zip(groups, series, strict=True)):
        others = math.prod(
            factors[:g] + factors[g + 1 :], start=weights * math.factorial(r)
        )
        for j in range(1, r + 1):
            lower = others * e[r - j]
            second = precision[features] * dots(squares[features], lower)
            gradient[features] += (2 * precision[features]) ** j * (
                (j + 1) * second - lower.sum()
            )
    return np.append(total, gradient)


def _series(order: int, precision: Array, squares: Array) -> list[Array]:
    """Coefficients in -t of the widened Gaussian over the plain one."""
    log_terms = []  # j times the j-th coefficient of its logarithm
    for j in range(1, order + 1):
        powers = (2 * precision) ** j
        log_terms.append(powers.sum() / 2 - (j / 2 * powers * precision) @ squares)
    terms: list[Any] = [1.0]
    for m, term in enumerate(log_terms, 1):
        term = term.copy()
        for j in range(m - 1):
            term += log_terms[j] * terms[m - 1 - j]
        terms.append(term * (1 / m))
    return terms
