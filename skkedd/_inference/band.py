"""Confidence bands for the true curve, by robust bias correction.

A band is centred on a local polynomial whose degree is three above the order, which has
far less bias than the estimate, and it takes that polynomial's own standard error
(Calonico, Cattaneo and Farrell 2018). A simultaneous band takes the distribution of its
largest error from the Gaussian multiplier bootstrap (Chernozhukov, Chetverikov and Kato
2014). The time is O(queries x rows in reach), after rows are grouped into cells.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtri

from .._core.arrays import ScaledSums, chunks, mean_and_variance, row_ranks, unique_rows
from .._core.orders import as_tensor, highest_order, partials
from .._core.parameters import check_level, check_seed
from .._core.typing import Array, Order, Random, Seed
from .._core.warnings import held_warnings
from .._data.boundary import Tilted
from .._data.points import Points
from .._data.sample import MIN_OBSERVATIONS, Sample
from .._data.thinning import thinned
from .._data.ties import floor_in_steps
from .._density.density import Density
from ..bandwidth._problem import SelectionProblem
from ..bandwidth._resolve import resolve_bandwidth
from ..kernels import GAUSSIAN
from ..kernels._reference import from_gaussian, normal_reference
from .local_polynomial import kernel_at, reach_of, window_coefficients
from .observations import observations, observed_rows

_N_DRAWS = 2000  # the level is then good to half a percent
_MOST_ROWS = 4000  # the bootstrap needs no more
_QUERIES_AT_ONCE = 64
# These were tuned with benchmarks/bands.py. The bias that is left is about half a
# standard error, for which a band must be this much wider (Armstrong and Kolesár 2018).
_FOR_BIAS = 1.12
_SLACK = 1.1  # on the bandwidth for the density, so that its noise seldom narrows h


def confidence_band(
    estimate: Density, X: Array, level: float, simultaneous: bool, random_state: Seed
) -> tuple[Array, Array]:
    """It is widened where it would not hold the estimate."""
    level = check_level(level)
    order = estimate.order
    d = estimate.n_features
    if estimate.shared_bandwidth is None and d > 1:
        raise ValueError(
            "An adaptive estimate has a confidence band only for one feature. Take a "
            "marginal, or use KernelDensityDerivative."
        )
    if (n := estimate.sample.n) < 2:
        raise ValueError(f"A band needs at least 2 observations; got {n:.3g}.")
    lower = estimate.derivative(X, order)
    upper = lower.copy()
    is_inside, inside = estimate.support.inside(X)
    if len(inside):
        curve = CorrectedCurve(estimate, order, inside)
        z = ndtri((1 + level) / 2)
        if simultaneous:
            z = max(np.quantile(curve.maxima(check_seed(random_state)), level), z)
        low, high = (as_tensor(each, order, d) for each in curve.band(z))
        lower[is_inside] = np.minimum(lower[is_inside], low)
        upper[is_inside] = np.maximum(upper[is_inside], high)
    return lower if highest_order(order) else np.maximum(lower, 0), upper


class CorrectedCurve:
    """The local polynomial at queries inside the bounds, with its sampling errors."""

    def __init__(
        self, estimate: Density, order: Order, X: Array, widening: float = 1.0
    ) -> None:
        self._estimate = estimate
        self._wanted = partials(order, estimate.n_features)
        self._degree = highest_order(order) + 3
        self._X = X
        self._sample = sample = estimate.sample_within_edges
        self._h = widening * _bandwidths(estimate, sample, order)
        # (n_queries, d): in units of h, the bandwidth at each query
        self._sizes = np.ones(X.shape)
        # A bound cuts off half of the window, so there the window is twice as long.
        for k, ends in sample.support.bounded:
            if not ends.is_periodic:
                depths = (
                    np.minimum(X[:, k] - ends.low, ends.high - X[:, k]) / self._h[k]
                )
                self._sizes[:, k] += np.exp(-np.abs(depths) / 2)
        if sample.n_features == 1:
            found = observations(sample)
            least = floor_in_steps(0) * found.steps_at(X) / self._h
            self._sizes = np.maximum(self._sizes, least)
            self._points = _grouped(found.summary(self._h[0] / 8), self._h / 8)
        else:
            self._points = observed_rows(sample)
            if (
                len(self._points) > _MOST_ROWS
                and estimate.execution.algorithm != "exact"
            ):
                self._points = _grouped(self._points, self._h / 4)
        estimate.execution.announce(len(X), len(self._points))
        parts = self._nearby_queries(np.arange(len(X)))
        done = estimate.execution.map(self._moments_at, [(rows,) for rows in parts])
        # Each has the shape (n_queries, n_partials).
        moments = np.concatenate(done, axis=1)[:, np.argsort(np.concatenate(parts))]
        self._means, self._variances, self._of_one_row = moments

    def band(self, z: float) -> tuple[Array, Array]:
        """For each query and partial, the values within z standard errors.

        Where few rows fell, their variance understates the truth. So it gains the term
        that Wilson's interval (1927) has, for rows that could have fallen there.
        """
        z *= _FOR_BIAS
        half_width = z * np.sqrt(self._variances + (z / 2 * self._of_one_row) ** 2)
        lower = self._in_data_units(self._means - half_width)
        return lower, self._in_data_units(self._means + half_width)

    def _in_data_units(self, values: Array) -> Array:
        log_h = np.log(self._h)
        log_factors = -np.array(self._wanted) @ log_h - log_h.sum()
        log_peak = -len(log_h) / 2 * np.log(2 * np.pi)
        return ScaledSums(values, np.full(len(values), log_peak)).values(log_factors)

    def maxima(self, rng: Random) -> Array:
        """Draws of the largest standardised error over the queries and the partials."""
        points = thinned(self._points, _MOST_ROWS)
        noise = rng.standard_normal((len(points), _N_DRAWS)).astype(np.float32)
        noise *= np.sqrt(points.weights * points.own)[:, None]
        totals = noise.sum(axis=0)

        def largest(rows: Array) -> Array:
            near, terms, peaks = self._terms(points, rows)
            _, variances, of_one_row = _moments(points, near, terms, peaks)
            errors = np.sqrt(variances + of_one_row**2)
            scaled = (terms / errors[:, :, None]).reshape(errors.size, -1)
            deviations = scaled.astype(np.float32) @ noise[near]
            deviations -= np.outer(scaled @ points.weights[near], totals)
            return np.abs(deviations).max(axis=0)

        # Queries in one small cell have all but the same error.
        cells = np.floor(8 * (self._X - self._X[0]) / self._h)
        tasks = [(rows,) for rows in self._nearby_queries(unique_rows(cells)[0])]
        return np.max(self._estimate.execution.map(largest, tasks), axis=0)

    def _nearby_queries(self, rows: Array) -> list[Array]:
        places = np.clip((self._X[rows] - self._points.X[0]) / self._h, -1e100, 1e100)
        order = rows[KDTree(places).indices]
        affordable = 2**22 // (len(self._points) * len(self._wanted))
        return [order[k] for k in chunks(len(order), min(affordable, _QUERIES_AT_ONCE))]

    def _moments_at(self, rows: Array) -> Array:
        return _moments(self._points, *self._terms(self._points, rows))

    def _terms(self, points: Points, rows: Array) -> tuple[Array, Array, Array]:
        """The points in reach, their terms, and the largest that a term can be.

        Terms have the shape (n_queries, n_partials, n_near), and are in units of h and
        of the Gaussian's peak. Each feature's bias is corrected on its own, as a
        product of corrected kernels would be far noisier.
        """
        X = self._X[rows]
        support = self._sample.support
        widths = self._h * self._sizes[rows]
        reach = reach_of(self._degree) * widths.max(axis=0)
        middle = X.min(axis=0) / 2 + X.max(axis=0) / 2
        gaps = np.abs(support.differences(points.X, middle))
        near = np.flatnonzero(np.all(gaps <= reach + np.ptp(X, axis=0) / 2, axis=1))

        # (n_queries, n_partials, n_near + 1), where the last column is for the peak
        product = np.ones((len(X), len(self._wanted), len(near) + 1))
        correction = np.zeros(product.shape)
        for k, orders in enumerate(np.transpose(self._wanted)):
            for order in set(orders.tolist()):
                plain, corrected = self._kernels(k, order, points.X[near, k], rows)
                these = orders == order
                correction[:, these] *= plain[:, None]
                correction[:, these] += product[:, these] * (corrected - plain)[:, None]
                product[:, these] *= plain[:, None]
        terms = product + correction
        return near, terms[:, :, :-1], terms[:, :, -1]

    def _kernels(self, k: int, order: int, x: Array, rows: Array) -> list[Array]:
        """Along feature k, the terms of a low and a high degree, and their peaks."""
        boundary = self._sample.support.of(k)
        queries = self._X[rows, k]
        sizes = self._sizes[rows, k]
        widths = sizes * self._h[k]
        offsets = x - queries[:, None]
        low, high = boundary.low, boundary.high
        if boundary.is_periodic:
            offsets -= (high - low) * np.rint(offsets / (high - low))
            low, high = queries - (high - low) / 2, queries + (high - low) / 2
        # Beyond an edge no row is near, and the kernel is a whole one.
        is_beyond = (queries < low) | (queries > high)
        starts = np.where(is_beyond, -np.inf, (low - queries) / widths)
        stops = np.where(is_beyond, np.inf, (high - queries) / widths)
        probes = np.clip(np.linspace(-3, 3, 25), starts[:, None], stops[:, None])
        scale = np.sqrt(2 * np.pi) / sizes[:, None] ** (order + 1)
        found = []
        # A single feature needs no product, and so only the higher degree.
        for degree in [order + 1, order + 3][self._X.shape[1] == 1 :]:
            coefficients = window_coefficients(order, degree, starts, stops)
            terms = (
                kernel_at(offsets / widths[:, None], coefficients) * ~is_beyond[:, None]
            )
            peaks = np.abs(kernel_at(probes, coefficients)).max(axis=1)
            found.append(scale * np.c_[terms, peaks])
        return [found[0], found[-1]]


def _moments(points: Points, near: Array, terms: Array, peaks: Array) -> Array:
    """The means, their variances, and the most that one observation could add."""
    weights = points.weights[near]
    n = max(points.effective_size, 2)
    found = mean_and_variance(terms, weights, weights * points.own[near], n)
    return np.array([*found, peaks / n])


def _bandwidths(estimate: Density, sample: Sample, order: Order) -> Array:
    """The Gaussian's. For one feature, narrow enough for the detail that "auto" finds.

    It looks at order 0, where a narrow peak shows in fewer rows than in a derivative.
    """
    h = np.full(1, np.inf)
    if (shared := estimate.shared_bandwidth) is not None:
        h = shared.h if shared.factor is None else shared.given_others
        h = h / from_gaussian(estimate.kernel, order, sample.n_features)
    can_select = sample.n >= MIN_OBSERVATIONS and not sample.is_constant.any()
    if sample.n_features > 1 or not can_select:
        return h if shared else estimate.kernel_roots(sample.rows.X[:1])[0, 0]
    if shared and shared.is_auto and (order == 0 or sample.rows.is_large):
        return h  # which has found that detail already
    ends = sample.boundary
    if ends.is_bounded and not ends.is_periodic:
        sample = sample.within((Tilted(ends.low, ends.high),))
    quick = replace(estimate.execution, algorithm="auto", verbose=0)

    def chosen(r: Order) -> Array:
        with held_warnings():  # which the fit has given, if they are about its own h
            problem = SelectionProblem(sample, GAUSSIAN, r, quick)
            return resolve_bandwidth("auto", problem, "auto")[0].h

    if not shared:
        h = chosen(order)
        if not order:
            return h
    widening = normal_reference(sample.n, order) / normal_reference(sample.n, 0)
    return np.minimum(h, _SLACK * widening * chosen(0))


def _grouped(points: Points, widths: Array) -> Points:
    """The centroids of cells that are so narrow that the rows in each act as one."""
    cells = row_ranks(np.floor((points.X - points.X[len(points) // 2]) / widths))
    weights = np.bincount(cells, points.weights)
    own = np.bincount(cells, points.weights * points.own) / weights
    totals = np.transpose([np.bincount(cells, points.weights * x) for x in points.X.T])
    return Points(totals / weights[:, None], weights, own)
