"""The sampling error of an estimate of several features, for its confidence band.

The estimate is a weighted mean of one term for each row, so its variance follows from
the spread of those terms. That takes O(queries x rows in reach) time.
"""

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from .._core.arrays import ScaledSums, chunks, mean_and_variance, row_ranks, unique_rows
from .._core.orders import partials
from .._core.typing import Array, Random
from .._data.points import Points
from .._data.thinning import thinned
from .._density.mixture.components import IMAGE_REACH
from .._density.plain import PlainEstimate
from .._sums.multivariate.images import image_sets
from ..kernels._bandwidth import Bandwidth
from ..kernels._reference import from_gaussian

_CELLS_PER_BANDWIDTH = 4  # so narrow that the rows in a cell act as one
_MOST_ROWS = 4000  # up to here none are grouped, and the bootstrap needs no more
_QUERIES_AT_ONCE = 64


class MultivariateErrors:
    """The sampling errors at some queries, in the units of `partials_at`."""

    def __init__(self, estimate: PlainEstimate, X: Array) -> None:
        self._estimate = estimate
        self._X = X
        self._wanted = partials(estimate.order, estimate.n_features)
        self._log_peak = estimate.log_kernel_peak + estimate.bandwidth.log_shear
        self._points = _grouped(estimate)
        estimate.execution.announce(len(X), len(self._points))
        parts = self._nearby_queries(np.arange(len(X)))
        tasks = [(self._points, X[rows]) for rows in parts]
        done = estimate.execution.map(self._variances_at, tasks)
        self._variances = np.empty((len(X), len(self._wanted)))
        self._variances[np.concatenate(parts)] = np.concatenate(done)

    def standard_errors(self, z: float) -> ScaledSums:
        """For a band that reaches z standard errors to each side.

        Where few rows fell, their variance understates the truth. So it gains the term
        that Wilson's interval (1927) has, for rows that could have fallen there.
        """
        errors = np.sqrt(self._variances + (z / 2 * self._of_one_row) ** 2)
        return ScaledSums(errors, np.full(len(errors), self._log_peak))

    def maxima(self, n_draws: int, rng: Random) -> Array:
        """Draws of the largest standardised error over the queries and the partials."""
        points = thinned(self._points, _MOST_ROWS)
        noise = rng.standard_normal((len(points), n_draws)).astype(np.float32)
        noise *= np.sqrt(points.weights * points.own)[:, None]
        totals = noise.sum(axis=0)

        def largest(X: Array) -> Array:
            near, terms = self._terms(points, X)
            errors = np.sqrt(_variances(points, near, terms) + self._of_one_row**2)
            scaled = (terms / errors[:, :, None]).reshape(errors.size, -1)
            means = scaled @ points.weights[near]
            deviations = scaled.astype(np.float32) @ noise[near] - np.outer(
                means, totals
            )
            return np.abs(deviations).max(axis=0)

        # Queries in one small cell have all but the same error.
        cells = np.floor(8 * self._estimate.kernel_coordinates(self._X))
        tasks = [
            (self._X[rows],) for rows in self._nearby_queries(unique_rows(cells)[0])
        ]
        return np.max(self._estimate.execution.map(largest, tasks), axis=0)

    def _nearby_queries(self, rows: Array) -> list[Array]:
        order = rows[KDTree(self._estimate.kernel_coordinates(self._X[rows])).indices]
        affordable = 2**22 // (len(self._points) * len(self._wanted))
        return [order[k] for k in chunks(len(order), min(affordable, _QUERIES_AT_ONCE))]

    def _variances_at(self, points: Points, X: Array) -> Array:
        return _variances(points, *self._terms(points, X))

    def _terms(self, points: Points, X: Array) -> tuple[Array, Array]:
        """The points in reach, and their terms over the kernel's peak.

        Those have the shape (n_queries, n_partials, n_near), and include their images.
        """
        estimate = self._estimate
        reach = estimate.bandwidth.h * (
            1 if estimate.kernel.is_compact else IMAGE_REACH
        )
        sets = image_sets(estimate.support, reach, X, self._wanted)
        is_near = np.zeros(len(points), dtype=bool)
        for _, Y, *_ in sets:
            is_near |= (
                np.abs(points.X - points.X.clip(Y.min(0), Y.max(0))) <= reach
            ).all(1)
        near = np.flatnonzero(is_near)
        terms = np.zeros((len(X), len(self._wanted), len(near)))
        for rows, Y, signs, _ in sets if len(near) else ():
            offsets = (Y[:, None] - points.X[near]).reshape(-1, X.shape[1])
            values = estimate.kernel_terms(offsets, self._wanted).mantissas * signs
            terms[rows] += values.reshape(len(Y), len(near), -1).mT
        return near, terms

    @cached_property
    def _of_one_row(self) -> Array:
        """For each partial, about the most that one observation can add."""
        kernel = self._estimate.kernel
        bandwidth = self._estimate.bandwidth
        u = np.linspace(0, 4, 401)
        orders = np.array(self._wanted)  # (n_partials, d)
        highest = [
            np.abs(kernel.derivative(u, r)).max() for r in range(orders.max() + 1)
        ]
        # Along a feature, a leaning kernel is narrower than its bandwidth.
        steepness = Bandwidth(np.ones(len(bandwidth.h)), bandwidth.factor).given_others
        peaks = np.take(highest, orders) / highest[0] / steepness**orders
        return peaks.prod(axis=1) / self._points.effective_size


def _variances(points: Points, near: Array, terms: Array) -> Array:
    weights = points.weights[near]
    n = max(points.effective_size, 2)
    return mean_and_variance(terms, weights, weights * points.own[near], n)[1]


def _grouped(estimate: PlainEstimate) -> Points:
    """The independent rows; if many, the centroids of the cells that they fall in."""
    points = estimate.independent[0]
    if len(points) <= _MOST_ROWS or estimate.execution.algorithm == "exact":
        return points
    per_unit = _CELLS_PER_BANDWIDTH * from_gaussian(estimate.kernel, 0)
    cells = row_ranks(np.floor(per_unit * estimate.kernel_coordinates(points.X)))
    weights = np.bincount(cells, points.weights)
    own = np.bincount(cells, points.weights * points.own) / weights
    totals = np.transpose([np.bincount(cells, points.weights * x) for x in points.X.T])
    return Points(totals / weights[:, None], weights, own)
