"""The default adaptive estimate of one feature: a spline, corrected by kernels.

    f(x) = s(x) (1 - w + w g(S(x)))

The spline's density s has the distribution function S. If it is right, the scores S(X)
of the rows are uniform. A peak that it has missed shows in their kernel estimate g
(Ruppert and Cline 1994), which gets the share w.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._core.arrays import ScaledSums
from ..._core.typing import Array, Partial, Random
from ..._data.boundary import Boundary
from ..._data.sample import Sample
from ..._density.density import SignChanges, UnivariateDensity
from ..._density.plain import UnivariatePlain
from ..._density.roots import invert_cdf, sign_changes_on_grid
from ..._storage import stored_as
from ..transformation import TransformedColumn, bell_polynomials
from .log_spline import LogSpline


@stored_as("spline estimate")
@dataclass(frozen=True, eq=False)
class SplineEstimate(UnivariateDensity):
    """A mixture of f, a background, and kernels on any point masses and strays."""

    column: TransformedColumn  # which only standardises
    spline: LogSpline
    edges: tuple[float, float]  # the bounds, or where the rows stop sharply
    kernels: UnivariatePlain | None  # g
    kernel_share: float  # w
    # The first is a wide background, so that no value has a density of 0.
    others: tuple[UnivariatePlain, ...]
    shares: Array  # of f, and then of the others
    width: float  # in standard units, that of a kernel which would smooth as much

    @property
    def units(self) -> Array:
        return np.array([self.column.scale])

    @property
    def centres(self) -> Array:
        return np.array([self.column.centre])

    @property
    def shared_bandwidth(self) -> None:
        return None

    @property
    def n_components(self) -> int:
        """The spline counts as one."""
        parts = [part for part in (self.kernels, *self.others[1:]) if part]
        return 1 + sum(len(part.sample.rows.X) for part in parts)

    @cached_property
    def sample_within_edges(self) -> Sample:
        """An edge no longer ends the density if a stray lies beyond it."""
        least, most = self.sample.rows.extent[:, 0]
        low, high = self.edges
        ends = Boundary(
            low if low <= least else -np.inf, high if most <= high else np.inf
        )
        return self.sample.within((ends,) if ends.is_bounded else ())

    @property
    def knows_own_kernels(self) -> bool:
        return True

    def partials_at(
        self,
        X: Array,
        wanted: Sequence[Partial],
        relative: bool = False,
        direct: bool = False,
    ) -> ScaledSums:
        return self._partials(X, wanted, np.zeros(len(X)))

    def left_out_partials(self, rows: Array, wanted: Sequence[Partial]) -> ScaledSums:
        """The spline stays as it is, as no row has a peak of its own in it."""
        points, ranks = self.independent
        return self._partials(self.sample.rows.X[rows], wanted, points.own[ranks[rows]])

    def cdf(self, x: Array) -> Array:
        scores = self.spline.cdf(self.column.standardise(x))
        if self.kernels:
            scores += self.kernel_share * (self.kernels.cdf(scores) - scores)
        by_part = np.array([scores, *(part.cdf(x) for part in self.others)])
        # The shares sum to 1 only up to rounding.
        is_complete = by_part.min(axis=0) == 1
        return np.where(is_complete, 1.0, np.minimum(self.shares @ by_part, 1))

    def inner_quantiles(self, q: Array) -> Array:
        grid = self._unscaled(self.spline.grid[::4])
        reach = 1.01 * self.kernel.tail_profile().reach
        ends = [part.extent(reach) for part in self.others]
        finest = np.diff(self.spline.grid).min() * self.column.scale
        return invert_cdf(self.cdf, q, np.union1d(grid, ends), finest)

    def draw(self, n_samples: int, rng: Random) -> Array:
        scores = rng.uniform(size=n_samples)
        if self.kernels:
            is_kernel = rng.uniform(size=n_samples) < self.kernel_share
            scores[is_kernel] = self.kernels.draw(int(is_kernel.sum()), rng)[:, 0]
        X = self._unscaled(self.spline.rough_quantiles(scores))[:, None]
        chosen = rng.choice(len(self.shares), n_samples, p=self.shares)
        for k, part in enumerate(self.others, 1):
            X[chosen == k] = part.draw(int(np.sum(chosen == k)), rng)
        return X

    def extent(self, margin: float) -> Array:
        beyond = np.array([[-margin], [margin]]) * self.width * self.column.scale
        return self.support.clip(self.sample.rows.extent + beyond)

    def kernel_coordinates(self, X: Array) -> Array:
        return self.column.standardise(X) / self.width

    def kernel_roots(self, X: Array) -> Array:
        return np.full((len(X), 1, 1), self.width * self.column.scale)

    def resolving_points(self, per_bandwidth: int, reach: float) -> Array:
        standard = self.spline.grid[:: max(32 // per_bandwidth, 1)]
        if self.kernels:
            scores = self.kernels.resolving_points(per_bandwidth, reach)
            standard = np.append(standard, self.spline.rough_quantiles(scores))
        x = [self._unscaled(standard), np.nextafter(self.edges, [-np.inf, np.inf])]
        x += [part.resolving_points(per_bandwidth, reach) for part in self.others]
        points = self.sample.boundary.clip(np.concatenate(x))
        return np.unique(points[np.isfinite(points)])

    def sign_changes(self, order: int, method: str) -> SignChanges:
        edges = self.sample_within_edges.boundary
        low, high = edges.clip(self.extent(3)[:, 0])
        grid = np.unique(self.resolving_points(8, 3).clip(low, high))
        return sign_changes_on_grid(self, order, grid, edges)

    def squared_integrals(self, wanted: list[Partial]) -> Array:
        x = self.resolving_points(32, 6)
        values = self.partials_at(x[:, None], wanted).values(-self.log_kernel_peak / 2)
        return np.trapezoid(values**2, self.column.standardise(x), axis=0)

    def _unscaled(self, standard: Array) -> Array:
        return np.clip(self.column.decode(standard), *self.edges)

    def _partials(self, X: Array, wanted: Sequence[Partial], own: Array) -> ScaledSums:
        """`own` is the weight of the kernel that each query leaves out."""
        orders = np.ravel(wanted)
        result = ScaledSums.empty(len(X), len(wanted))
        x = self.column.standardise(X[:, 0])
        rows = np.flatnonzero((self.spline.ends[0] <= x) & (x <= self.spline.ends[1]))
        table, log_scale = self._corrected(x[rows], orders.max(), own[rows])
        log_scale += math.log(self.shares[0])
        result.add(rows, ScaledSums(table[:, orders], log_scale))
        for part, share in zip(self.others, self.shares[1:], strict=True):
            rows = np.flatnonzero(part.sample.boundary.contains(X[:, 0]))
            result.add(rows, self._of_kernels(part, X[rows], wanted, share))
        return result

    def _corrected(self, x: Array, highest: int, own: Array) -> ScaledSums:
        """The derivatives of f of the orders 0 to `highest`, in standard units."""
        of_spline = self.spline.derivatives(x, highest)
        if not self.kernels:
            return of_spline
        orders = np.arange(highest + 1)
        h = self.kernels.h
        wanted = [(order,) for order in orders.tolist()]
        of_g = self.kernels.partials_at(self.spline.cdf(x)[:, None], wanted).values()
        peaks = [self.kernel.derivative_profile(order).at_zero for (order,) in wanted]
        of_g -= np.outer(own, peaks)
        of_g[:, 0] = np.maximum(of_g[:, 0], 0)
        # (n_queries, n_orders). Each derivative of g brings one more factor of s.
        of_g *= (
            self.kernel_share / h * (np.exp(of_spline.log_scale)[:, None] / h) ** orders
        )
        of_g[:, 0] += 1 - self.kernel_share
        chain_rule = bell_polynomials(of_spline.mantissas.T)
        table = np.einsum("mjq,qj->qm", chain_rule, of_g)
        return ScaledSums(table, of_spline.log_scale)

    def _of_kernels(
        self, part: UnivariatePlain, X: Array, wanted: Sequence[Partial], share: float
    ) -> ScaledSums:
        """What a plain estimate adds, from units of its bandwidth to standard ones."""
        mantissas, log_scale = part.partials_at(X, wanted)
        ratio = self.column.scale / part.h
        mantissas = mantissas * ratio ** np.ravel(wanted)
        return ScaledSums(mantissas, log_scale + math.log(share * ratio))
