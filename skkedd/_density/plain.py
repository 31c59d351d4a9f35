"""The paper's estimate: the same kernel on every row."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import logsumexp, ndtri
from scipy.stats import qmc

from .._core.arrays import ScaledSums, dot
from .._core.orders import partials, total_order
from .._core.typing import Array, Order, Partial, Random
from .._data.boundary import Boundary
from .._data.rows import Rows
from .._data.sample import Sample
from .._storage import stored_as
from .._sums.multivariate.binned import MOST_ROWS_OFF_GRID
from .._sums.multivariate.compact import compact_sums
from .._sums.multivariate.images import Images, image_sets, sum_over_images
from .._sums.multivariate.tiles import LeftOut
from .._sums.univariate import UnivariateSums
from ..kernels._bandwidth import Bandwidth
from ..kernels._base import smooth_enough
from ..kernels._profiles import Profile
from .density import (
    LOG_LEAST_FLOAT,
    N_SOBOL_DRAWS,
    Density,
    SignChanges,
    UnivariateDensity,
    warn_of_overflow,
)
from .mixture.boxes import box_masses, has_formula
from .mixture.components import IMAGE_REACH, Components
from .mixture.conditioning import (
    Condition,
    squared_lengths,
    warn_if_far,
    warn_of_far_condition,
)
from .mixture.univariate import points_around
from .roots import N_KNOTS, SignScan, invert_cdf
from .tilted import draw_around, layer_nodes, row_masses


@dataclass(frozen=True, eq=False)
class PlainEstimate(Density):
    bandwidth: Bandwidth

    @property
    def units(self) -> Array:
        return self.bandwidth.h

    @property
    def shared_bandwidth(self) -> Bandwidth:
        return self.bandwidth

    @cached_property
    def components(self) -> Components:
        """One on each distinct row. With a Gaussian kernel, they are the estimate."""
        rows = self.sample.rows
        is_plane = self.n_features == 2
        bins = is_plane and self.execution.bins(rows.size, MOST_ROWS_OFF_GRID)
        return Components(
            rows.sorted, self.bandwidth, self.support, self.execution, on_grid=bins
        )

    @cached_property
    def mass(self) -> float:
        """That of the kernels inside the bounds, by which their sum is divided."""
        if not self.support.is_tilted:
            return 1.0
        rows = self.sample.rows
        is_exact = self.execution.algorithm == "exact"
        points = rows.sorted if is_exact else rows.summary(self.bandwidth.h[0] / 16)
        return dot(points.weights, self._row_masses(points.X, range(self.n_features)))

    @property
    def reflected(self) -> Self:
        """With plain mirror images in place of tilted ones."""
        boundaries = self.sample.boundaries
        level = (Boundary(b.low, b.high) if b.is_tilted else b for b in boundaries)
        return replace(self, sample=self.sample.within(tuple(level)))

    def _row_masses(self, X: Array, features: Iterable[int]) -> Array:
        masses = np.ones(len(X))
        for k in features:
            h = self.bandwidth.h[k]
            masses *= row_masses(self.support.of(k), self.kernel, h, X[:, k])
        return masses

    def normalised(self, sums: ScaledSums) -> ScaledSums:
        return ScaledSums(sums.mantissas, sums.log_scale - math.log(self.mass))

    @property
    def knows_own_kernels(self) -> bool:
        rows = self.sample.rows
        return not (rows.is_summary or math.isnan(rows.weight_unit))

    def left_out_partials(self, rows: Array, wanted: Sequence[Partial]) -> ScaledSums:
        points, ranks = self.independent
        X = self.sample.rows.X[rows]
        if not self.kernel.is_compact:
            left_out = LeftOut.own_rows(points, ranks[rows])
            sums = self.distinct_components.partials_at(X, wanted, left_out=left_out)
            return self.normalised(sums)

        # Compact kernels have no tails whose digits a subtraction would lose.
        def own_terms(images: Images) -> ScaledSums:
            terms = self.kernel_terms(images.X - X[images.rows], wanted)
            weights = points.own[ranks[rows[images.rows]]] / self.mass
            weights *= self.support.image_factors(X[images.rows], images.mirrors)
            return terms._replace(mantissas=terms.mantissas * weights[:, None])

        own = sum_over_images(self.support, self.bandwidth.h, X, wanted, own_terms)
        mantissas, log_scale = self.partials_at(X, wanted, relative=True, direct=True)
        rest = mantissas - own.values() * np.exp(-log_scale)[:, None]
        is_alone = rest[:, :1] < 1e-9 * mantissas[:, :1]  # but for rounding
        return ScaledSums(np.where(is_alone, 0, rest), log_scale)

    def kernel_terms(self, offsets: Array, wanted: Sequence[Partial]) -> ScaledSums:
        """As `partials_at`, of one unbounded kernel, at offsets from its centre."""
        is_full = self.bandwidth.factor is not None
        needed = self.bandwidth.whitened_partials(wanted) if is_full else wanted
        terms = np.ones((len(needed), len(offsets)))
        peak = self.kernel.derivative_profile(0).at_zero
        for k, u in enumerate(self.bandwidth.whiten(offsets).T):
            orders = {partial[k] for partial in needed}
            factors = {r: self.kernel.derivative_profile(r)(u) / peak for r in orders}
            for term, partial in zip(terms, needed, strict=True):
                term *= factors[partial[k]]
        sums = ScaledSums(terms.T, np.full(len(offsets), self.log_kernel_peak))
        return self.bandwidth.unwhiten(sums, wanted) if is_full else sums

    @cached_property
    def distinct_components(self) -> Components:
        """One on each of the `independent` rows, so that each can be left out."""
        return replace(self.components, points=self.independent[0])

    def kernel_coordinates(self, X: Array) -> Array:
        return self.components.kernel_coordinates(X)

    def kernel_roots(self, X: Array) -> Array:
        return np.tile(self.bandwidth.root, (len(X), 1, 1))

    def mean_shifts(self, X: Array) -> Array:
        """For the Gaussian, the gradient of the log-density in kernel coordinates."""
        if self.n_features > 2 and not self.support.bounded:
            return self.components.mean_shifts(X)  # which need not list d partials
        gradients = self.over_density(X, partials(1, self.n_features))
        factor = self.bandwidth.factor
        return gradients if factor is None else gradients @ factor

    def draw(self, n_samples: int, rng: Random) -> Array:
        if self.support.is_tilted:
            return self._draw_tilted(n_samples, rng)
        uniforms = rng.uniform(size=n_samples)
        noise = self.kernel.draw(n_samples * self.n_features, rng)
        return self.components.place(
            uniforms, noise.reshape(n_samples, self.n_features)
        )

    def _draw_tilted(self, n_samples: int, rng: Random) -> Array:
        points = self.sample.rows.sorted
        shares = points.weights * self._row_masses(points.X, range(self.n_features))
        X = points.X[rng.choice(len(points), n_samples, p=shares / shares.sum())]
        for k, h in enumerate(self.bandwidth.h):
            X[:, k] = draw_around(self.support.of(k), self.kernel, h, X[:, k], rng)
        return X

    def _tilted_squares(self, wanted: list[Partial], X: Array, volumes: Array) -> Array:
        """As `squared_integrals`: those of plain images, and what the tilt adds.

        X are the nodes of a quadrature rule, and `volumes` its weights, in bandwidths.
        """
        reflected = self.reflected
        tilted, flat = (
            each.partials_at(X, wanted).values(-self.log_kernel_peak / 2)
            for each in (self, reflected)
        )
        rest = reflected.squared_integrals(wanted) - volumes @ flat**2
        return rest / self.mass**2 + volumes @ tilted**2

    def extent(self, margin: float) -> Array:
        ends = self.sample.rows.extent + np.outer([-margin, margin], self.bandwidth.h)
        for k, boundary in self.support.bounded:
            whole = boundary.low, boundary.high
            ends[:, k] = whole if boundary.is_periodic else boundary.clip(ends[:, k])
        return ends


@stored_as("univariate plain")
class UnivariatePlain(PlainEstimate, UnivariateDensity):
    @property
    def h(self) -> float:
        return self.bandwidth.h[0]

    def derivative(self, X: Array, order: Order) -> Array:
        """The paper's estimate: the mean of K^(r)((x - X_i) / h), over h^(r + 1)."""
        if self.sample.boundary.is_bounded:
            return super().derivative(X, order)
        assert isinstance(order, int)
        h = self.bandwidth.h[0]
        means = self.sums.at(X[:, 0], h, [self.kernel.derivative_profile(order)])
        log_factor = -(order + 1) * math.log(h)
        values = means.values(log_factor)[:, 0]
        if not np.isfinite(values).all() or log_factor < LOG_LEAST_FLOAT:
            warn_of_overflow()
        return values if order else np.maximum(values, 0)

    @cached_property
    def sums(self) -> UnivariateSums:
        return UnivariateSums(self.sample, self.execution)

    def partials_at(
        self,
        X: Array,
        wanted: Sequence[Partial],
        relative: bool = False,
        direct: bool = False,
    ) -> ScaledSums:
        profiles = [self.kernel.derivative_profile(order) for (order,) in wanted]
        if direct:
            sums = self.sums.direct(profiles[-1], self.h).at(X[:, 0], self.h, profiles)
        else:
            sums = self.sums.at(X[:, 0], self.h, profiles, relative)
        return self.normalised(sums)

    def squared_integrals(self, wanted: list[Partial]) -> Array:
        if self.support.is_tilted:
            reach = self.kernel.derivative_profile(wanted[0][0]).reach * self.h
            x, lengths = layer_nodes(self.sample.boundary, reach, n_parts=64)
            return self._tilted_squares(wanted, x[:, None], lengths / self.h)
        ((order,),) = wanted
        total = self.sums.over_pairs(self.kernel.convolution_profile(order), self.h)
        return np.array([(-1) ** order * total * math.exp(-self.log_kernel_peak)])

    def cdf(self, x: Array) -> Array:
        low, high = self.extent(self.kernel.support[1])[:, 0]
        tail = self.kernel.tail_profile()
        values = self.sums.cumulative_at(np.clip(x, low, high), self.h, tail)
        values /= self.mass
        return np.where(x >= high, 1.0, np.where(x <= low, 0.0, np.clip(values, 0, 1)))

    def inner_quantiles(self, q: Array) -> Array:
        ends = self.extent(1.01 * self.kernel.tail_profile().reach)[:, 0]
        knots = self.sample.rows.summary().evenly_spaced(N_KNOTS).x
        return invert_cdf(self.cdf, q, np.union1d(knots, ends), self.h)

    def sign_changes(self, order: int, method: str) -> SignChanges:
        if self.kernel.smoothness <= order:
            raise ValueError(
                f"{method} needs a continuous derivative of order {order}, and that of "
                f"the {self.kernel.name} kernel jumps. Use {smooth_enough(order + 1)}."
            )
        profile = self.kernel.derivative_profile(order)
        sources = self.sums.direct(profile, self.h).sources(profile, self.h)
        return SignScan(self, sources.x, self.h).sign_changes(order)

    def resolving_points(self, per_bandwidth: int, reach: float) -> Array:
        return points_around(self.sample.rows.sorted.x, self.h, per_bandwidth, reach)

    def has_kernels_near(self, x: Array, reach: float) -> Array:
        starts, stops = self.sample.rows.sorted.within(x, reach * self.h)
        return stops > starts


@stored_as("multivariate plain")
class MultivariatePlain(PlainEstimate):
    def partials_at(
        self,
        X: Array,
        wanted: Sequence[Partial],
        relative: bool = False,
        direct: bool = False,
    ) -> ScaledSums:
        if self.kernel.is_compact:
            sums = self._compact_sums(X, wanted, self.kernel.derivative_profile)
        else:
            sums = self.components.partials_at(X, wanted, relative, direct)
        return self.normalised(sums)

    def squared_integrals(self, wanted: list[Partial]) -> Array:
        """Each is a sum over pairs of rows, of the kernel convolved with itself."""
        if self.bandwidth.factor is not None and self.support.bounded:
            raise ValueError(
                "The squared error has no formula for a full matrix with bounds. Score "
                "the log-likelihood, at order 0, or use covariance_type='diag'."
            )
        if self.support.is_tilted:
            return self._tilted_squares(wanted, *self._sobol_nodes())
        points = self.sample.rows.sorted
        order = total_order(self.order)
        doubled = [tuple(2 * k for k in partial) for partial in wanted]
        log_factor = -self.log_kernel_peak
        if self.kernel.is_compact:
            sums = self._compact_sums(
                points.X, doubled, lambda r: self.kernel.convolution_profile(r // 2)
            )
        else:  # that convolution is a wider Gaussian
            wider = replace(self, bandwidth=self.bandwidth.scaled(math.sqrt(2)))
            sums = wider.partials_at(points.X, doubled)
            log_factor -= math.log(2) * (order + self.n_features / 2)
        return (-1) ** order * points.weights @ sums.values(log_factor)

    def marginal(self, kept: list[int], order: Order) -> PlainEstimate:
        sample = self.sample.columns(kept)
        dropped = [k for k in range(self.n_features) if k not in kept]
        if self.support.take(dropped).is_tilted:
            rows = sample.rows
            weights = rows.weights * self._row_masses(self.sample.rows.X, dropped)
            weights *= rows.total / weights.sum()
            sample = replace(sample, rows=Rows(rows.X, weights, rows.counted, np.nan))
        return self._like(sample, order, self.bandwidth.marginal(kept))

    def conditional(self, condition: Condition, order: Order) -> PlainEstimate:
        """Each row is weighted by its kernel at the given values, and moved."""
        given, values, kept = condition
        known = self.bandwidth.marginal(given)
        reach = (1.0 if self.kernel.is_compact else IMAGE_REACH) * known.h
        support = self.support.take(given)
        sets = image_sets(support, reach, values[None], [(0,) * len(given)])
        images = np.concatenate([each.X for each in sets])
        at_given = self.sample.rows.X[:, given]
        factors = np.array([support.image_factors(at_given, s.mirrors) for s in sets])
        offsets = images[:, None] - at_given  # (images, n_rows, m)
        bandwidth, slopes = self.bandwidth.conditional(kept, given)
        sample = self.sample.columns(kept)
        X = sample.rows.X + offsets[0] @ slopes
        leans = bandwidth.factor is not None
        is_mirrored = len(images) > 1 or (leans and np.any(sample.support.clip(X) != X))
        if slopes.any() and is_mirrored:
            raise ValueError(
                "A full matrix is reflected at a bound here, so the conditional is no "
                "sum of one kernel per row. Use covariance_type='diag', or "
                "AdaptiveKernelDensity."
            )
        moved = replace(sample, rows=sample.rows.moved(sample.support.fold(X)))
        log_factors = self._log_kernels(known, offsets, factors, condition)
        return self._like(moved.reweighted(log_factors), order, bandwidth)

    def box_masses(self, low: Array, high: Array) -> Array | None:
        if not has_formula(self.components):
            return None
        return box_masses(self.components, self.kernel, low, high, total=self.mass)

    def _sobol_nodes(self) -> tuple[Array, Array]:
        """Quasi-random draws from wider kernels, and the volume of each."""
        h = self.bandwidth.h * (0.6 if self.kernel.is_compact else 1.5)
        wider = replace(self.reflected.components, bandwidth=Bandwidth(h))
        uniforms = qmc.Sobol(self.n_features + 1, rng=0).random(N_SOBOL_DRAWS)
        X = wider.place(uniforms[:, 0], ndtri(uniforms[:, 1:]))
        log_densities = wider.log_density(X) + np.log(self.bandwidth.h).sum()
        return X, np.exp(-log_densities) / N_SOBOL_DRAWS

    def _like(
        self, sample: Sample, order: Order, bandwidth: Bandwidth
    ) -> PlainEstimate:
        kind = UnivariatePlain if sample.n_features == 1 else MultivariatePlain
        return kind(sample, self.kernel, order, self.execution, bandwidth)

    def _log_kernels(
        self, bandwidth: Bandwidth, offsets: Array, factors: Array, condition: Condition
    ) -> Array:
        """Each row's kernel at the condition and its images, up to a constant."""
        names = [self.sample.column_names[k] for k in condition.given]
        squares = squared_lengths(bandwidth, offsets)  # (images, n_rows)
        if not self.kernel.is_compact:
            warn_if_far(squares, len(names), names)
        else:
            u = bandwidth.whiten(offsets)
            heights = self.kernel.derivative_profile(0)(u).prod(axis=2)
            totals = np.sum(factors * heights, axis=0)
            if totals.max() > 0:
                with np.errstate(divide="ignore"):
                    return np.log(totals.clip(0))
            # No kernel reaches the condition. A Gaussian then picks the nearest rows.
            warn_of_far_condition(names)
        return logsumexp(-squares / 2, axis=0, b=factors)

    def _compact_sums(
        self,
        X: Array,
        wanted: Sequence[Partial],
        profile_of: Callable[[int], Profile],
    ) -> ScaledSums:
        h = self.bandwidth.h
        profiles = {order: profile_of(order) for order in set().union(*wanted)}
        products = [[profiles[order] for order in partial] for partial in wanted]
        points = self.sample.rows.sorted

        def sums_at(images: Images) -> ScaledSums:
            sources = points
            if self.support.is_tilted:
                sources = points.times(
                    self.support.image_factors(points.X, images.mirrors)
                )
            return compact_sums(sources, images.X, h, products, self.execution)

        reach = self.kernel.convolution_profile(0).reach * h
        return sum_over_images(self.support, reach, X, wanted, sums_at)
