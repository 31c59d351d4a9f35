"""The shape of a full bandwidth matrix.

A selector then chooses one bandwidth along each axis of that shape, at its own order.
Each function here takes points that are whitened so far, and improves on that.
"""

import math
from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np
from scipy.optimize import minimize

from ..._arrays import chunks
from ..._data.points import Points
from ..._data.sample import Sample
from ..._data.scale import bulk
from ..._typing import Array
from ..line.pilots import at_zero, next_pilot
from ..reference import normal_reference
from .joint import thinned

# Maps whitened points and their number to a bandwidth matrix for them.
Shaper: TypeAlias = Callable[[Points, float], Array]

# The plug-in has d^4 / 4 terms, and no sample fixes the 136 entries of a larger matrix.
_MOST_FEATURES = 16
_MOST_ROWS = 600  # a shape is steady long before the size is
_SINGULAR = 1e-12  # an eigenvalue of the correlations that is only rounding
_FARTHEST = 2.0  # in the log of the matrix, from the plug-in's


def whitening_root(sample: Sample, shaper: Shaper | None) -> Array:
    """L such that the kernel is a product along the axes of X @ inv(L).T."""
    points = sample.rows.sorted
    d = sample.n_features
    is_usual = np.ones(len(points), dtype=bool)
    for k, x in enumerate(points.X.T):
        low, high = bulk(sample.column(k).rows.sorted, sample.n).x[[0, -1]]
        is_usual &= (x >= low) & (x <= high)
    usual = points.take(is_usual) if is_usual.sum() > d else points
    covariance = np.cov(usual.X.T, aweights=usual.weights, ddof=0)
    spread = np.sqrt(np.diag(covariance))
    if (
        not spread.all()
        or np.linalg.eigvalsh(covariance / spread / spread[:, None])[0] < _SINGULAR
    ):
        raise ValueError(
            "A full matrix cannot be chosen, as the columns of X are collinear or "
            "outnumber its rows. Drop some, or use covariance_type='diag' or "
            "AdaptiveKernelDensity."
        )
    root = np.linalg.cholesky(covariance)
    if shaper is None or d > _MOST_FEATURES:
        return root
    few = thinned(sample, _MOST_ROWS)
    points = few.rows.sorted
    centred = points.X - np.median(points.X, axis=0)
    # The first round shapes the second one's pilot; a third would change little.
    for improve in (plug_in_shape, shaper):
        Z = np.linalg.solve(root, centred.T).T.clip(-1e3, 1e3)
        better = np.linalg.cholesky(
            improve(Points(Z, points.weights, points.own), few.n)
        )
        root = root @ better / np.exp(np.log(np.diag(better)).mean())
    # Of all axes with this shape, those of the data's spread, which no unit changes.
    whitened = np.linalg.solve(root, np.linalg.solve(root, covariance).T)
    return root @ np.linalg.eigh(whitened)[1]


def plug_in_shape(points: Points, n: float) -> Array:
    """The least AMISE of any matrix (Duong and Hazelton 2003), from a round pilot."""
    d = points.n_features
    g = math.sqrt(2)
    for m in (3, 2):
        above = at_zero(4, d) if m == 3 else _roughness(points, g)
        g = next_pilot(m, n, d, g, above)
    a, b = np.triu_indices(d)
    total = 0.0
    gram = np.zeros((len(a), len(a)))
    second = np.zeros(len(a))
    for u, terms in _pairs(points, np.eye(d) / g, with_diagonal=True):
        products = u[a] * u[b]
        weighted = products * terms
        total = total + terms.sum()
        second = second + weighted.sum(axis=1)
        gram += weighted @ products.T
    moments = np.zeros((d, d))
    moments[a, b] = moments[b, a] = second

    def loss(H: Array) -> tuple[float, Array]:
        # The mean of (tr H D^2)^2 of the pilot, by the Hermite polynomials' expansion.
        quartic = np.zeros((d, d))
        trace = np.trace(H)
        quartic[a, b] = quartic[b, a] = gram @ (H[a, b] * (1 + (a != b)))
        slope = quartic - trace * moments - np.vdot(H, moments) * np.eye(d)
        slope += total * (trace * np.eye(d) + 2 * H) - 2 * (H @ moments + moments @ H)
        variance = 2 ** (-d / 2) / (n * math.sqrt(np.linalg.det(H)))
        value = variance + np.vdot(H, slope) / 4
        return math.log(value), (slope - variance * np.linalg.inv(H)) / (2 * value)

    return g**2 * _minimise(loss, np.eye(d) * (normal_reference(n, 0, d) / g) ** 2)


def ucv_shape(points: Points, n: float) -> Array:
    """The nearest minimum of UCV over all matrices (Duong and Hazelton 2005)."""
    start = plug_in_shape(points, n)
    d = points.n_features

    def loss(H: Array) -> tuple[float, Array]:
        inverse = np.linalg.inv(np.linalg.cholesky(2 * H))
        value = 1.0
        moments = np.zeros((d, d))
        for u, terms in _pairs(points, inverse, with_diagonal=False):
            wide = terms * (n * n / (n - 1))
            narrow = -(2 ** (d / 2 + 1)) * wide * np.exp(-np.sum(u * u, axis=0) / 2)
            value += (wide + narrow).sum()
            moments += (u * (wide + 2 * narrow)) @ u.T
        height = math.sqrt(np.linalg.det(start) / np.linalg.det(H))
        return height * value, height * inverse.T @ (
            moments - value * np.eye(d)
        ) @ inverse

    return _minimise(loss, start)


def likelihood_shape(points: Points, n: float) -> Array:
    """The greatest leave-one-out likelihood over all matrices."""
    X = points.X
    weights = points.weights
    d = points.n_features

    def loss(H: Array) -> tuple[float, Array]:
        inverse = np.linalg.inv(np.linalg.cholesky(H))
        Z = X @ inverse.T
        logs = np.log(weights) - np.sum(Z * Z, axis=1) / 2 + Z @ Z.T
        np.fill_diagonal(logs, -np.inf)
        top = logs.max(axis=1)
        shares = np.exp(np.maximum(logs - top[:, None], -100))
        totals = shares.sum(axis=1)
        shares *= (weights / totals)[:, None]
        cross = Z.T @ shares @ Z
        moments = Z.T * (weights + shares.sum(axis=0)) @ Z - cross - cross.T
        mean = weights @ (np.log(totals) + top - np.sum(Z * Z, axis=1) / 2)
        value = -mean - np.log(np.diag(inverse)).sum()
        return value, inverse.T @ (np.eye(d) - moments) @ inverse / 2

    return _minimise(loss, plug_in_shape(points, n))


def _roughness(points: Points, g: float) -> float:
    """That of order 3, as in `pilots`."""
    d = points.n_features
    total = 0.0
    for u, terms in _pairs(points, np.eye(d) / g, with_diagonal=True):
        q = np.sum(u * u, axis=0)
        total += terms @ (
            at_zero(3, d) - q * (3 * (d + 2) * (d + 4) - q * (3 * (d + 4) - q))
        )
    return total


def _pairs(
    points: Points, inverse: Array, with_diagonal: bool
) -> Iterator[tuple[Array, Array]]:
    """In blocks, whitened differences of shape (d, pairs), and their Gaussians."""
    Z = inverse @ points.X.T
    weights = points.weights
    for rows in chunks(len(points), 2**14 // len(points)):
        u = (Z[:, rows, None] - Z[:, None, rows.start :]).reshape(len(Z), -1)
        shares = np.outer(2 * weights[rows], weights[rows.start :])
        shares[:, : rows.stop - rows.start] /= 2
        np.fill_diagonal(shares, weights[rows] ** 2 * with_diagonal)
        yield (
            u,
            shares.ravel() * np.exp(np.maximum(-np.einsum("kp,kp->p", u, u) / 2, -100)),
        )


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
    box = [(-_FARTHEST, _FARTHEST)] * len(zeros)
    found = minimize(value_and_gradient, zeros, jac=True, method="L-BFGS-B", bounds=box)
    root = base @ factor(found.x)
    return root @ root.T
