"""A full bandwidth matrix: its shape first, and then its size.

A selector chooses one bandwidth along each axis of the shape, at its own order. Each
`Shaper` takes points that are whitened so far, and improves on that.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
from scipy.optimize import minimize

from ..._core.orders import total_order
from ..._core.typing import Array
from ..._data.points import Points, robust_scale
from ..._data.repeats import independent_rows
from ..._data.sample import Sample
from ..._data.thinning import thinned
from ..._density.mixture.em import LeftOutLikelihood, Parameters
from ..._sums.execution import Execution
from ..._sums.multivariate.pairs import gaussian_pairs
from ...kernels import GAUSSIAN, Kernel
from ...kernels._bandwidth import Bandwidth
from ...kernels._reference import normal_reference
from .._pilots import at_zero, next_pilot
from .._problem import SelectionProblem

# Maps whitened points to a bandwidth matrix for them.
Shaper: TypeAlias = Callable[[Points], Array]

# The plug-in has d^4 / 4 terms, and no sample fixes the 136 entries of a larger matrix.
_MOST_FEATURES = 16
_MOST_ROWS = 600  # a shape is steady long before the size is
_SINGULAR = 1e-12  # an eigenvalue of the correlations that is only rounding
_EM_STEPS = 20  # a shape then changes by under 1% a step


# The least eigenvalue of the correlations that a Cholesky factor still resolves.
_LEAST_EIGENVALUE = 1e-14


def check_gaussian(kernel: Kernel) -> None:
    if kernel is not GAUSSIAN:
        raise ValueError(
            f"A bandwidth matrix is the Gaussian's covariance. Use kernel='gaussian' "
            f"in place of {kernel.name!r}, or one bandwidth per feature."
        )


def checked_matrix(bandwidth: Any, d: int, is_full: bool) -> Array:
    matrix = np.array(bandwidth)
    if (
        matrix.shape != (d, d)
        or matrix.dtype.kind not in "iuf"
        or (d == 1 and not is_full)
    ):
        raise ValueError(
            f"A bandwidth matrix must be numbers of shape ({d}, {d}), and for one "
            f"feature needs covariance_type='full'; got {bandwidth!r}."
        )
    variances = np.diag(matrix)
    is_in_range = np.all((variances >= 1e-200) & (variances <= 1e200))
    if np.isfinite(matrix).all() and is_in_range:
        scaled = matrix / np.sqrt(variances) / np.sqrt(variances)[:, None]
        is_symmetric = np.allclose(scaled, scaled.T, rtol=0, atol=1e-6)
        if is_symmetric and np.linalg.eigvalsh(scaled)[0] > _LEAST_EIGENVALUE:
            return (matrix + matrix.T) / 2
    raise ValueError(
        "A bandwidth matrix is the kernel's covariance, so it must be finite, "
        f"symmetric and positive definite; got {bandwidth!r}."
    )


def full_matrix(
    problem: SelectionProblem,
    shaper: Shaper | None,
    choose: Callable[[SelectionProblem], Array],
) -> Bandwidth:
    """`choose` gives one bandwidth for each axis of a whitened sample."""
    sample = problem.sample
    d = sample.n_features
    check_gaussian(problem.kernel)
    if any(boundary.is_periodic for boundary in sample.boundaries):
        raise ValueError(
            "A full matrix cannot be chosen for periodic features, which have no "
            "covariance. Use covariance_type='diag', or pass the matrix."
        )
    sample.check_selectable()
    root = _whitening_root(sample, shaper)
    rows = sample.rows
    Z = np.linalg.solve(root, (rows.X - np.median(rows.sorted.X, axis=0)).T).T.copy()
    column_names = tuple(f"whitened axis {k} of X" for k in range(d))
    whitened = Sample(rows.moved(Z), column_names)
    order = total_order(problem.deriv_order)
    h = choose(replace(problem, sample=whitened, deriv_order=order))
    matrix = (root * h**2) @ root.T

    # Whitening hides a column's rounding. So widen the kernel until its variance along
    # each column, given the others, is enough to smooth that over.
    floors = np.array([sample.column(k).ties.floor(order) for k in range(d)])
    given_others = 1 / np.sum((np.linalg.inv(root) / h[:, None]) ** 2, axis=0)
    matrix += np.diag(np.maximum(floors**2 - given_others, 0))
    return Bandwidth.of_matrix(matrix)


def _whitening_root(sample: Sample, shaper: Shaper | None) -> Array:
    """L such that the kernel is a product along the axes of X @ inv(L).T."""
    covariance = _covariance_of_the_bulk(sample)
    # A Cholesky factor depends on the order of the columns. So they are put in an order
    # of their own, by their mean absolute deviation over their standard one.
    points = sample.rows.sorted
    deviations = points.weights @ np.abs(points.X - points.weights @ points.X)
    order = np.argsort(
        (deviations / np.sqrt(np.diag(covariance))).round(9), kind="stable"
    )
    covariance = covariance[np.ix_(order, order)]
    root = np.linalg.cholesky(covariance)
    if shaper is not None and sample.n_features <= _MOST_FEATURES:
        few = thinned(independent_rows(sample), _MOST_ROWS)
        root = _shaped(root, Points(few.X[:, order], few.weights, few.own), shaper)
        # Any rotation of the root gives the same shape. Take the one whose axes are the
        # principal axes of the data, as those do not depend on the columns' units.
        whitened = np.linalg.solve(root, np.linalg.solve(root, covariance).T)
        root = root @ np.linalg.eigh(whitened)[1]
    return root[np.argsort(order)]


def _shaped(root: Array, few: Points, shaper: Shaper) -> Array:
    centred = few.X - np.median(few.X, axis=0)
    # The first round shapes the second one's pilot; a third would change little.
    for improve in (plug_in_shape, shaper):
        Z = np.linalg.solve(root, centred.T).T.clip(-1e3, 1e3)
        better = np.linalg.cholesky(improve(Points(Z, few.weights, few.own)))
        root = root @ better / np.exp(np.log(np.diag(better)).mean())
    return root


def _covariance_of_the_bulk(sample: Sample) -> Array:
    """Without the rows that are far outliers in any column."""
    points = sample.rows.sorted
    is_usual = np.ones(len(points), dtype=bool)
    for k, x in enumerate(points.X.T):
        low, high = robust_scale(sample.column(k).rows.sorted, sample.n).inner.x[
            [0, -1]
        ]
        is_usual &= (x >= low) & (x <= high)
    usual = points.take(is_usual) if is_usual.sum() > sample.n_features else points
    covariance = np.cov(usual.X.T, aweights=usual.weights, ddof=0)
    deviations = np.sqrt(np.diag(covariance))
    if deviations.all():
        correlations = covariance / deviations / deviations[:, None]
        if np.linalg.eigvalsh(correlations)[0] >= _SINGULAR:
            return covariance
    raise ValueError(
        "A full matrix cannot be chosen, as the columns of X are collinear or "
        "outnumber its rows. Drop some, or use covariance_type='diag' or "
        "AdaptiveKernelDensity."
    )


def plug_in_shape(points: Points) -> Array:
    """The least AMISE of any matrix (Duong and Hazelton 2003), from a round pilot."""
    d = points.n_features
    n = points.effective_size
    g = next_pilot(3, n, d, math.sqrt(2), at_zero(4, d))
    g = next_pilot(2, n, d, g, _roughness(points, g))

    # The moments of the pairs' differences under the pilot, up to the fourth. A product
    # of two coordinates is indexed by its place in the upper triangle.
    a, b = np.triu_indices(d)
    zeroth = 1 / n  # from each observation's pair with itself
    second = np.zeros((d, d))
    fourth = np.zeros((len(a), len(a)))
    for u, terms in _whitened_pairs(points, np.eye(d) / g):
        products = u[a] * u[b]  # (d (d + 1) / 2, pairs)
        weighted = products * terms
        zeroth += terms.sum()
        second[a, b] += weighted.sum(axis=1)
        fourth += weighted @ products.T
    second[b, a] = second[a, b]

    def log_amise(H: Array) -> tuple[float, Array]:
        """With its gradient. The squared bias is a quadratic form in H."""
        # That form applied to H, from the Hermite polynomials of the fourth order.
        applied = np.zeros((d, d))
        applied[a, b] = fourth @ (H[a, b] * (1 + (a != b)))
        applied[b, a] = applied[a, b]
        applied -= np.trace(H) * second + np.vdot(H, second) * np.eye(d)
        applied -= 2 * (H @ second + second @ H)
        applied += zeroth * (np.trace(H) * np.eye(d) + 2 * H)
        variance = 2 ** (-d / 2) / (n * math.sqrt(np.linalg.det(H)))
        amise = variance + np.vdot(H, applied) / 4
        return math.log(amise), (applied - variance * np.linalg.inv(H)) / (2 * amise)

    return g**2 * _minimise(log_amise, np.eye(d) * (normal_reference(n, 0, d) / g) ** 2)


def ucv_shape(points: Points) -> Array:
    """The nearest minimum of UCV over all matrices (Duong and Hazelton 2005)."""
    start = plug_in_shape(points)
    d = points.n_features
    n = points.effective_size

    def ucv(H: Array) -> tuple[float, Array]:
        """Over its variance term at the start, with its gradient."""
        whitening = np.linalg.inv(np.linalg.cholesky(2 * H))
        total = 1.0
        moments = np.zeros((d, d))
        for u, terms in _whitened_pairs(points, whitening):
            convolution = terms * (n * n / (n - 1))
            kernel = 2 ** (d / 2) * convolution * np.exp(-np.sum(u * u, axis=0) / 2)
            total += (convolution - 2 * kernel).sum()
            moments += (u * (convolution - 4 * kernel)) @ u.T
        height = math.sqrt(np.linalg.det(start) / np.linalg.det(H))
        gradient = whitening.T @ (moments - total * np.eye(d)) @ whitening
        return height * total, height * gradient

    return _minimise(ucv, start)


def likelihood_shape(points: Points) -> Array:
    """The greatest leave-one-out likelihood over all matrices."""
    likelihood = LeftOutLikelihood(
        points, np.zeros(points.n_features), Execution(n_jobs=1)
    )
    start = Parameters.unshrunk(
        plug_in_shape(points), np.broadcast_to(1.0, len(points))
    )
    return likelihood.improve(start, _EM_STEPS, is_full=True, shrinks=False).matrix


def _roughness(points: Points, g: float) -> float:
    """That of order 3, as in `pilots`."""
    d = points.n_features
    total = at_zero(3, d) / points.effective_size
    for u, terms in _whitened_pairs(points, np.eye(d) / g):
        q = np.sum(u * u, axis=0)
        # The third power of the Laplacian of a Gaussian, over that Gaussian.
        laguerre = at_zero(3, d) - q * (3 * (d + 2) * (d + 4) - q * (3 * (d + 4) - q))
        total += terms @ laguerre
    return total


def _whitened_pairs(points: Points, whitening: Array) -> Iterator[tuple[Array, Array]]:
    return gaussian_pairs(Points(points.X @ whitening.T, points.weights, points.own))


def _minimise(loss: Callable[[Array], tuple[float, Array]], start: Array) -> Array:
    """Over positive definite matrices, by Cholesky factors relative to a start."""
    base = np.linalg.cholesky(start)
    lower = np.tril_indices(len(start))

    def factor(x: Array) -> Array:
        relative = np.zeros(start.shape)
        relative[lower] = x
        np.fill_diagonal(relative, np.exp(np.diag(relative)))
        return relative

    def value_and_gradient(x: Array) -> tuple[float, Array]:
        root = base @ (relative := factor(x))
        value, slope = loss(root @ root.T)
        slope = 2 * base.T @ slope @ root
        np.fill_diagonal(slope, np.diag(slope) * np.diag(relative))
        return value, slope[lower]

    zeros = np.zeros(len(lower[0]))
    box = [(-2.0, 2.0)] * len(zeros)  # only ties draw an optimum further away
    found = minimize(value_and_gradient, zeros, jac=True, method="L-BFGS-B", bounds=box)
    root = base @ factor(found.x)
    return root @ root.T
