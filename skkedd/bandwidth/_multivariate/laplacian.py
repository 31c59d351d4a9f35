"""Derivatives of the Gaussian product kernel, summed over the partials of an order.

The squared error of all partials of order r involves the r-th power of the Laplacian.
The heat equation gives it without listing them: it is r! times the coefficient of t^r
in the Gaussian whose variances are raised by 2t. A single partial is a product of such
powers, each over one feature.

Here `squares` are the pairs' squared differences, of shape (d, n_pairs), and `weights`
has the shape (n_pairs,). A `precision` is one over a variance, for each feature.
"""

import math
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from ..._core.typing import Array, Order
from ..._sums.multivariate.pairs import Summand
from ..._sums.multivariate.tiles import log_floor

# Half of the usual floor, as the terms are squared to get those of a narrower Gaussian.
_LEAST = log_floor(np.float64) / 2


def laplacian_summand(
    order: Order, deviations: Array, gradient: bool = False, n_widths: int = 1
) -> Summand:
    """`laplacian_sums` with all its arguments but the pairs."""
    return partial(laplacian_sums, order, deviations, gradient, n_widths)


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
    found = []
    for precision in np.atleast_2d(deviations) ** -2.0:
        near, shares, envelope = _envelope(bool(order), precision, squares, weights)
        for k in range(n_widths):
            if k > 1:  # squaring must not reach the subnormal numbers, which are slow
                np.maximum(envelope, math.exp(_LEAST), out=envelope)
            if k:
                envelope *= envelope
            if order or gradient:
                found.append(
                    _sums(order, precision * 2**k, gradient, near, shares * envelope)
                )
            else:
                found.append(np.dot(shares, envelope))
    return np.array(found).reshape(*deviations.shape[:-1], n_widths, -1)


def curvature_sums(
    order: Order, deviations: Array, squares: Array, weights: Array
) -> Array:
    """As `laplacian_sums`, after two more derivatives along each of two features.

    The result has the shape (d, d), with an entry for each pair of features.
    """
    precision = deviations**-2.0
    squares, weights, envelope = _envelope(bool(order), precision, squares, weights)
    groups = _groups(order, precision, squares)
    features = [np.arange(len(precision))[k] for k, _ in groups]
    series = [terms for _, terms in groups]
    # For each group, the series of a second partial over the Gaussian itself. Each term
    # has the shape (n_features_in_group, n_pairs).
    seconds = [
        _second_partial_series(len(terms), precision[k], squares[k])
        for k, terms in groups
    ]
    # The group's power of the Laplacian, applied to that second partial.
    applied = list(map(_last_of_product, series, seconds))

    matrix = np.zeros((len(precision), len(precision)))
    for g, other in product(range(len(groups)), repeat=2):
        bystanders = [
            terms[-1] for j, terms in enumerate(series) if j not in (g, other)
        ]
        pair_weights = math.prod(bystanders, start=weights * envelope)
        block = np.ix_(features[g], features[other])
        if g != other:
            matrix[block] = np.dot(applied[g] * pair_weights, applied[other].T)
            continue
        # Both second partials fall under the same power, so three series multiply.
        k = features[g]
        p = precision[k]
        for j in range(len(series[g])):
            lower = _last_of_product(series[g][: len(series[g]) - j], seconds[g])
            matrix[block] += np.dot(pair_weights * lower, seconds[g][j].T)
            # A fourth derivative along one feature has a term beyond that product.
            weighted = pair_weights * series[g][-1 - j]
            extra = weighted.sum() - (j + 2) * p * np.dot(squares[k], weighted)
            matrix[k, k] += 2 * (j + 1) * (2 * p) ** j * p**2 * extra
    return matrix


def _second_partial_series(
    n_terms: int, precision: Array, squares: Array
) -> list[Array]:
    p = precision[:, None]
    return [(2 * p) ** j * p * ((j + 1) * p * squares - 1) for j in range(n_terms)]


def _last_of_product(a: list, b: list) -> Any:
    """In the product of two power series, the coefficient of the last power in `a`."""
    return sum(map(np.multiply, a[::-1], b))


def _envelope(
    has_factor: bool, precision: Array, squares: Array, weights: Array
) -> tuple[Array, Array, Array]:
    """The squares and weights of the pairs that matter, and their Gaussians."""
    exponent = (-0.5 * precision) @ squares
    # A polynomial of high degree, or the height of a Gaussian of many features, would
    # lift the floored envelope of a far pair.
    if has_factor or len(precision) > 32:
        kept = np.flatnonzero(exponent > _LEAST)
        if len(kept) < len(exponent):
            squares = squares.take(kept, 1)
            weights = weights[kept]
            exponent = exponent[kept]
    exponent.clip(_LEAST, 0, out=exponent)
    return squares, weights, np.exp(exponent, out=exponent)


def _sums(
    order: Order, precision: Array, gradient: bool, squares: Array, weights: Array
) -> Array:
    """The sum, and if asked its gradient, for weights that include the Gaussian."""
    groups = _groups(order, precision, squares) if order else []
    terms = math.prod((series[-1] for _, series in groups), start=weights)
    total = terms.sum()
    if not gradient:
        return np.array([total])
    slopes = precision * np.dot(squares, terms) - total
    for g, (k, series) in enumerate(groups):
        others = math.prod(
            (series[-1] for _, series in groups[:g] + groups[g + 1 :]), start=weights
        )
        for j in range(1, len(series)):
            lower = others * series[-1 - j]
            second = (j + 1) * precision[k] * np.dot(squares[k], lower)
            slopes[k] += (2 * precision[k]) ** j * (second - lower.sum())
    return np.append(total, slopes)


def _groups(order: Order, precision: Array, squares: Array) -> list[tuple[Any, list]]:
    """The features that share a power of the Laplacian, and their series."""
    if isinstance(order, int):
        return [(slice(None), _series(order, precision, squares))]
    powers = [([k], r) for k, r in enumerate(order) if r]
    powers.append(([k for k, r in enumerate(order) if not r], 0))
    return [(k, _series(r, precision[k], squares[k])) for k, r in powers]


def _series(order: int, precision: Array, squares: Array) -> list[Array]:
    """Coefficients in -t of the widened Gaussian over the plain one, times order!."""
    log_terms = []  # j times the j-th coefficient of its logarithm
    for j in range(1, order + 1):
        powers = (2 * precision) ** j
        log_terms.append(powers.sum() / 2 - (j / 2 * powers * precision) @ squares)
    # The exponential of that series, by the usual recurrence.
    terms: list[Any] = [float(math.factorial(order))]
    for m in range(1, order + 1):
        term = log_terms[0] * terms[-1]
        for j in range(1, m):
            term += log_terms[j] * terms[-1 - j]
        terms.append(term * (1 / m))
    return terms
