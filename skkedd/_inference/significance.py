"""Where a slope or a peak is more than noise (Duong, Cowling, Koch and Wand 2008).

One feature takes a row of a SiZer map. With several, each query gets a Wald test that
the gradient, or the Hessian, is zero. Its covariance is the one that the estimate has
where the density is flat. The procedure of Hochberg (1988) then holds the level for all
queries together (benchmarks/derivatives.py).
"""

import math
from dataclasses import replace
from functools import reduce
from itertools import product

import numpy as np
from scipy.stats import chi2

from .._core.orders import as_tensor, partials
from .._core.parameters import check_level
from .._core.typing import Array, Partial
from .._data.points import Points
from .._data.rows import Rows
from .._data.sample import Sample
from .._density.plain import PlainEstimate
from ..kernels._base import Kernel, smooth_enough
from ..kernels._reference import from_gaussian
from .observations import observed_rows
from .signs import FEWEST_UNDER_KERNEL, SignTest

_MIRRORED = 2.0  # Gaussian bandwidths from a bound, within which images add variance
_MOST_PARTIALS = 2000  # their covariance then takes 32 MB


def are_significant_at(
    estimate: PlainEstimate, X: Array, order: int, level: float
) -> Array:
    """At order 2, the Hessian must also be negative definite."""
    level = check_level(level)
    d = estimate.n_features
    _check_testable(estimate, order)
    is_inside, X = estimate.support.inside(X)
    result = np.zeros(len(is_inside), dtype=bool)
    if len(X):
        test = _along_a_line if d == 1 else _by_wald
        result[is_inside] = test(estimate, X, order, level)
    return result


def _along_a_line(estimate: PlainEstimate, X: Array, order: int, level: float) -> Array:
    x, index = np.unique(X, return_inverse=True)
    h = estimate.bandwidth.h[0] / from_gaussian(estimate.kernel, order)
    signs = SignTest(estimate.sample, order).at(x, h, level).signs[index.ravel()]
    return signs != 0 if order == 1 else signs < 0


def _by_wald(estimate: PlainEstimate, X: Array, order: int, level: float) -> Array:
    d = estimate.n_features
    points = observed_rows(estimate.sample)
    estimate = estimate.for_many_sums()
    # The covariance is that of plain mirror images, whose slopes have the same signs.
    estimate = estimate.reflected
    sums = estimate.partials_at(X, partials(0, d) + partials(order, d), relative=True)
    log_counts = _log_counts(estimate, points, X, sums.log())
    is_tested = log_counts >= math.log(FEWEST_UNDER_KERNEL)

    # Over the density, and in coordinates where the kernel is a product.
    tensor = as_tensor(sums.ratios()[is_tested], order, d).reshape(-1, *[d] * order)
    if (factor := estimate.bandwidth.factor) is not None:
        tensor = tensor @ factor if order == 1 else factor.T @ tensor @ factor
    values = tensor if order == 1 else tensor[:, *np.triu_indices(d)]
    precision = np.linalg.inv(_covariance(estimate.kernel, partials(order, d)))
    wald = np.exp(log_counts[is_tested]) * np.vecdot(values @ precision, values)
    wald /= _mirror_factors(estimate, X[is_tested])
    is_found = hochberg(chi2.sf(wald, len(precision)), 1 - level)
    if order == 2:
        is_found &= np.linalg.eigvalsh(tensor)[:, -1] < 0
    is_tested[is_tested] = is_found
    return is_tested


def hochberg(pvalues: Array, alpha: float) -> Array:
    """Which hypotheses to reject, so that the chance of any false one is alpha."""
    ordered = np.sort(pvalues)
    passes = ordered <= alpha / np.arange(len(ordered), 0, -1)
    return pvalues <= ordered[passes].max(initial=-1)


def _check_testable(estimate: PlainEstimate, order: int) -> None:
    kernel = estimate.kernel
    if kernel.smoothness < order:
        raise ValueError(
            f"The {kernel.name} kernel is too rough to test a derivative of order "
            f"{order}. Use {smooth_enough(order)}."
        )
    if math.comb(estimate.n_features + order - 1, order) > _MOST_PARTIALS:
        raise ValueError(
            f"With {estimate.n_features} features there are too many derivatives to "
            "test. Test a marginal of fewer features."
        )


def _log_counts(
    estimate: PlainEstimate, points: Points, X: Array, log_sums: Array
) -> Array:
    """The effective number of independent observations under the kernel at each query.

    As in Kish's formula, it is the squared sum of weights over the sum of squared ones.
    """
    log_squares = log_sums + math.log(points.own[0])
    if np.ptp(points.own) > 1e-9 * points.own[0]:
        squared = Rows(points.X, points.weights * points.own, counted=False)
        sample = Sample(
            squared, estimate.sample.column_names, estimate.sample.boundaries
        )
        density = partials(0, estimate.n_features)
        sums = replace(estimate, sample=sample).partials_at(X, density, relative=True)
        log_squares = sums.log() + math.log(squared.total)
    log_peak = estimate.log_kernel_peak + estimate.bandwidth.log_shear
    with np.errstate(invalid="ignore"):  # NaN, where no kernel reaches, is not tested
        return 2 * log_sums - log_squares - log_peak


def _covariance(kernel: Kernel, wanted: list[Partial]) -> Array:
    """The integrals of the products of the kernel's partials, over its peak."""
    top = max(map(max, wanted))
    along_one = np.zeros((top + 1, top + 1))
    for a, b in product(range(top + 1), repeat=2):
        if (a + b) % 2 == 0:  # integration by parts evens out the two orders
            along_one[a, b] = (-1) ** ((a - b) // 2) * kernel.roughness((a + b) // 2)
    along_one /= kernel.derivative_profile(0).at_zero
    return reduce(np.multiply, (along_one[np.ix_(r, r)] for r in np.transpose(wanted)))


def _mirror_factors(estimate: PlainEstimate, X: Array) -> Array:
    """Near a bound each row counts twice, which can double the variance."""
    factors = np.ones(len(X))
    reach = _MIRRORED * estimate.bandwidth.h / from_gaussian(estimate.kernel, 0)
    for k, boundary in estimate.support.bounded:
        if not boundary.is_periodic:
            for end in boundary.low, boundary.high:
                factors[np.abs(X[:, k] - end) < reach[k]] *= 2
    return factors
