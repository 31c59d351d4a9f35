"""Derivatives of the Gaussian product kernel, summed over the partials of an order.

The squared error of all partials of order r involves the r-th power of the Laplacian.
The heat equation gives it without listing them: it is r! times the coefficient of t^r
in the Gaussian whose variances are raised by 2t. A single partial is a product of such
powers, each over one feature.
"""

import math
from typing import Any

import numpy as np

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

    There is a row for each width, each with half the variance of the last. It has the
    sum and then, if asked, its gradient in the log deviations. Both leave out the
    Gaussian's normalising constant, which can overflow with many features.
    """
    precision, least = deviations**-2.0, MIN_EXPONENT / 4
    exponent = (-0.5 * precision) @ squares
    if not order:
        np.maximum(exponent, least, out=exponent)
    elif len(near := np.flatnonzero(exponent > least)) < len(exponent):
        # The polynomial would lift a far pair's floored envelope.
        squares, weights, exponent = (
            squares.take(near, 1),
            weights[near],
            exponent[near],
        )
    envelope, rows = np.exp(exponent, out=exponent), []
    for k in range(n_widths):
        if k:
            envelope *= envelope
        rows.append(
            _sums(order, precision * 2**k, gradient, squares, weights * envelope)
        )
    return np.array(rows)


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

    gradient = precision * np.einsum("kp,p->k", squares, terms) - total
    for g, ((features, r), e) in enumerate(zip(groups, series, strict=True)):
        others = math.prod(
            factors[:g] + factors[g + 1 :], start=weights * math.factorial(r)
        )
        for j in range(1, r + 1):
            lower = others * e[r - j]
            second = precision[features] * np.einsum(
                "kp,p->k", squares[features], lower
            )
            gradient[features] += (2 * precision[features]) ** j * (
                (j + 1) * second - lower.sum()
            )
    return np.append(total, gradient)


def _series(order: int, precision: Array, squares: Array) -> list[Array]:
    """Coefficients in -t of the widened Gaussian over the plain one."""
    log_terms = []  # j times the j-th coefficient of its logarithm
    for j in range(1, order + 1):
        powers = (2 * precision) ** j
        log_terms.append(
            powers.sum() / 2 - np.einsum("k,kp->p", j / 2 * powers * precision, squares)
        )
    terms: list[Any] = [np.ones(squares.shape[1])]
    for m in range(1, order + 1):
        terms.append(sum(log_terms[j] * terms[m - 1 - j] for j in range(m)) / m)
    return terms
