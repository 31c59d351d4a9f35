"""The adaptive estimate: a mixture of Gaussians over transformed features."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import product
from typing import Any, Generic, TypeVar

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from .._core.arrays import QUERIES_AT_ONCE, ScaledSums, chunks
from .._core.orders import gradient_columns, highest_order
from .._core.typing import Array, Order, Partial, Random
from .._core.warnings import one_warning_per_kind
from .._data.points import Points
from .._data.sample import Sample
from .._density.density import N_SOBOL_DRAWS, Density, SignChanges, UnivariateDensity
from .._density.mixture.boxes import box_masses, has_formula
from .._density.mixture.components import Components, draw_from_parts, shares_to_draw
from .._density.mixture.conditioning import (
    Condition,
    conditional_components,
    local_bandwidth,
    squared_lengths,
    updated_shares,
    warn_if_far,
)
from .._density.mixture.gradient import MOST_TERMS, ComponentTable
from .._density.mixture.univariate import UnivariateComponents
from .._density.plain import MultivariatePlain, UnivariatePlain
from .._density.roots import N_KNOTS, invert_cdf, sign_changes_on_grid
from .._storage import stored_as
from .._sums.multivariate.tiles import LeftOut
from .transformation import TransformedColumn, by_column

_Part = TypeVar("_Part", bound=UnivariatePlain | Components)


@dataclass(frozen=True, eq=False)
class AdaptiveEstimate(Density, Generic[_Part]):
    """f(x) = g(y) dy/dx, where y is the encoded x, and g is the mixture of the parts.

    The bandwidth of the first part is that of the typical kernel.
    """

    columns: tuple[TransformedColumn, ...]
    parts: tuple[_Part, ...]
    shares: Array  # of the parts; they sum to 1
    has_background: bool = False  # whether the last part is the background component
    # Which kernel a row of the sample belongs to, as counted through the parts in turn.
    # There is an entry for each row, unless `interval_edges` is given.
    own_kernels: Array | None = None
    # Encoded values of one feature. With these, `own_kernels` has an entry for each
    # interval between them, so that a fit need not look up every row.
    interval_edges: Array | None = None

    @property
    def units(self) -> Array:
        return np.array([column.scale for column in self.columns])

    @property
    def centres(self) -> Array:
        return np.array([column.centre for column in self.columns])

    @property
    def shared_bandwidth(self) -> None:
        return None

    @property
    def n_components(self) -> int:
        """Without the background component."""
        kernels = self._components[:-1] if self.has_background else self._components
        return sum(len(part.points) for part in kernels)

    @property
    def knows_own_kernels(self) -> bool:
        return self.own_kernels is not None

    def encode(self, X: Array) -> Array:
        return by_column(TransformedColumn.encode, self.columns, X)

    def decode(self, Y: Array) -> Array:
        return self.support.clip(by_column(TransformedColumn.decode, self.columns, Y))

    def kernel_coordinates(self, X: Array) -> Array:
        return self.parts[0].kernel_coordinates(self.encode(X))

    def kernel_roots(self, X: Array) -> Array:
        slopes = by_column(TransformedColumn.slope, self.columns, X)
        stretch = self.units / slopes.clip(1e-100)  # (n_queries, d): dx/dy
        return stretch[:, :, None] * self.parts[0].bandwidth.root

    def extent(self, margin: float) -> Array:
        typical = self.parts[0]
        ends = self.sample.rows.extent
        encoded = self.encode(ends) + np.outer([-margin, margin], typical.bandwidth.h)
        wider = self.decode(typical.support.clip(encoded))
        # A logarithm stretches a margin without end, so it is kept to the data's span.
        span = np.maximum(np.ptp(ends, axis=0), self.units * typical.bandwidth.h)
        return wider.clip(*ends + np.outer([-margin, margin], span) / 4)

    def grid_lines(self, low: Array, high: Array, count: int) -> Array:
        """Half of them follow the transformation, and so crowd where the data do."""
        start, stop = self.encode(self.support.clip(np.array([low, high])))
        bent = self.decode(np.linspace(start, stop, count // 2 + 2)[1:-1])
        even = np.linspace(low, high, count)[::2]
        return np.sort(np.concatenate([even, bent]), axis=0)

    def draw(self, n_samples: int, rng: Random) -> Array:
        shares = self.shares
        if self.has_background:
            shares = shares_to_draw(shares, self.sample.n)
        return self.decode(draw_from_parts(self.parts, shares, n_samples, rng))

    def partials_at(
        self,
        X: Array,
        wanted: Sequence[Partial],
        relative: bool = False,
        direct: bool = False,
    ) -> ScaledSums:
        of_mixture = partial(self._mixture_at, relative=relative, direct=direct)
        return self._by_chain_rule(X, wanted, of_mixture)

    def left_out_partials(self, rows: Array, wanted: Sequence[Partial]) -> ScaledSums:
        assert self.own_kernels is not None
        X = self.sample.rows.X[rows]
        places = rows
        if self.interval_edges is not None:
            places = np.searchsorted(self.interval_edges, self.encode(X)[:, 0])
        points, ranks = self.independent
        kernels = self.own_kernels[places, None].astype(np.intp)
        kept = 1 - points.own[ranks[rows], None] / self._kernel_weights[kernels]
        with np.errstate(divide="ignore"):
            left_out = LeftOut(kernels, np.log(np.where(kept > 1e-9, kept, 0)))

        def of_mixture(Y: Array, needed: Sequence[Partial]) -> ScaledSums:
            result = ScaledSums.empty(len(Y), len(needed))
            start = 0
            for part, share in zip(self._components, self.shares, strict=True):
                lost = left_out.within(start, start + len(part.points))
                start += len(part.points)
                own = lost if lost.log_kept.any() else None
                sums = part.partials_at(Y, needed, relative=True, left_out=own)
                result.add(np.arange(len(Y)), _of_part(sums, needed, part, share))
            return result

        return self._by_chain_rule(X, wanted, of_mixture)

    @cached_property
    def _kernel_weights(self) -> Array:
        """Those of the rows' kernels, without the other parts. They sum to 1."""
        assert self.own_kernels is not None
        weights = np.empty(0)
        for part, share in zip(self._components, self.shares, strict=True):
            if len(weights) <= self.own_kernels.max():
                weights = np.append(weights, share * part.points.weights)
        return weights / weights.sum()

    @cached_property
    def _components(self) -> list[Components]:
        """The parts as components, in the order in which their kernels are counted."""
        return [
            part if isinstance(part, Components) else _as_components(part)
            for part in self.parts
        ]

    def _by_chain_rule(
        self,
        X: Array,
        wanted: Sequence[Partial],
        of_mixture: Callable[[Array, Sequence[Partial]], ScaledSums],
    ) -> ScaledSums:
        """Each partial of f is a sum of the partials of g up to its own."""
        log_jacobian = np.zeros(len(X))
        rules = []  # by feature, of shape (n_queries, order + 1, order + 1)
        highest = np.max(wanted, axis=0)
        for column, x, order in zip(self.columns, X.T, highest, strict=True):
            log_jacobian += column.log_slope(x)
            rules.append(column.transformation.chain_rule(column.standardise(x), order))

        lower = [list(product(*(range(r + 1) for r in partial))) for partial in wanted]
        needed = sorted({partial for some in lower for partial in some})
        sums = of_mixture(self.encode(X), needed)
        of_g = dict(zip(needed, sums.mantissas.T, strict=True))

        mantissas = np.zeros((len(X), len(wanted)))
        for total, outer, some in zip(mantissas.T, wanted, lower, strict=True):
            for inner in some:
                factors = (rules[k][:, r, inner[k]] for k, r in enumerate(outer) if r)
                total += math.prod(factors, start=of_g[inner])
        return ScaledSums(mantissas, sums.log_scale + log_jacobian)

    def _mixture_at(
        self,
        Y: Array,
        wanted: Sequence[Partial],
        relative: bool = False,
        direct: bool = False,
    ) -> ScaledSums:
        """The partials of g."""
        every_row = [np.arange(len(Y))] * len(self.parts)
        return self._sum_of_parts(Y, every_row, wanted, relative, direct)

    def _sum_of_parts(
        self,
        Y: Array,
        rows_by_part: Sequence[Array],
        wanted: Sequence[Partial],
        relative: bool = False,
        direct: bool = False,
    ) -> ScaledSums:
        result = ScaledSums.empty(len(Y), len(wanted))
        by_part = zip(self.parts, self.shares, rows_by_part, strict=True)
        for part, share, rows in by_part:
            if len(rows):
                sums = part.partials_at(Y[rows], wanted, relative, direct)
                result.add(rows, _of_part(sums, wanted, part, share))
        return result


def _of_part(
    sums: ScaledSums,
    wanted: Sequence[Partial],
    part: UnivariatePlain | Components,
    share: float,
) -> ScaledSums:
    """What a part adds to g. It answers in units of its own bandwidth."""
    log_h = np.log(part.bandwidth.h)
    mantissas = sums.mantissas * np.exp(-np.array(wanted) @ log_h)
    return ScaledSums(mantissas, sums.log_scale + (math.log(share) - log_h.sum()))


def _as_components(part: UnivariatePlain) -> Components:
    rows = part.sample.rows
    points = Points(rows.X, rows.weights, rows.weights).divided_by(rows.total)
    return Components(points, part.bandwidth, part.support, part.execution)


# --------------------------------------------------------------------------------------
# The adaptive estimate of one feature. A fit has plain parts, which sum fast.


# In bandwidths, a Gaussian is below 1e-16 of its peak from here on, up to order 20.
_REACH = 12.5
# In units of the typical kernel, this is above the error of a sum of binned parts.
_NOISE = 1e-7


@stored_as("univariate adaptive")
class UnivariateAdaptive(
    AdaptiveEstimate[UnivariatePlain | UnivariateComponents], UnivariateDensity
):
    def cdf(self, x: Array) -> Array:
        return self._mixture_cdf(self.columns[0].encode(self.sample.boundary.clip(x)))

    def inner_quantiles(self, q: Array) -> Array:
        reach = self.kernel.tail_profile().reach
        ends = np.concatenate([part.extent(1.01 * reach) for part in self.parts])
        inner = self.encode(self.sample.rows.summary().evenly_spaced(N_KNOTS).X)
        knots = np.union1d(inner.clip(ends.min(), ends.max()), ends)
        h = min(part.h for part in self.parts)
        return self.decode(invert_cdf(self._mixture_cdf, q, knots, h)[:, None])[:, 0]

    def resolving_points(self, per_bandwidth: int, reach: float) -> Array:
        grids = [part.resolving_points(per_bandwidth, reach) for part in self.parts]
        encoded_ends = self.parts[0].support.of(0)
        y = np.unique(encoded_ends.clip(np.concatenate(grids)))
        x = self.decode(y[:, None])[:, 0]
        x[y == encoded_ends.low] = self.sample.boundary.low
        x[y == encoded_ends.high] = self.sample.boundary.high
        return np.unique(x[np.isfinite(x)])

    def sign_changes(self, order: int, method: str) -> SignChanges:
        grid = self.resolving_points(8, 3)
        return sign_changes_on_grid(self, order, grid, self.sample.boundary)

    def squared_integrals(self, wanted: list[Partial]) -> Array:
        """By the trapezoidal rule on the encoded scale, where the kernels are even."""
        column = self.columns[0]
        x = self.resolving_points(16, 6)
        values = self.partials_at(x[:, None], wanted).values(-self.log_kernel_peak / 2)
        return np.trapezoid(
            values**2 / column.slope(x)[:, None], column.encode(x), axis=0
        )

    def _mixture_cdf(self, y: Array) -> Array:
        by_part = np.array([part.cdf(y) for part in self.parts])
        # The shares sum to 1 only up to rounding.
        is_complete = by_part.min(axis=0) == 1
        return np.where(is_complete, 1.0, np.minimum(self.shares @ by_part, 1))

    def _mixture_at(
        self,
        Y: Array,
        wanted: Sequence[Partial],
        relative: bool = False,
        direct: bool = False,
    ) -> ScaledSums:
        """Most parts have no kernel near a query, and are asked only in a far tail."""
        if direct:
            return super()._mixture_at(Y, wanted, relative, direct)
        rows_by_part = [
            np.flatnonzero(part.has_kernels_near(Y[:, 0], _REACH))
            for part in self.parts
        ]
        result = self._sum_of_parts(Y, rows_by_part, wanted)
        if relative and (far := result.log() < math.log(_NOISE)).any():
            result.put(far, super()._mixture_at(Y[far], wanted, relative, direct))
        return result


@stored_as("multivariate adaptive")
class MultivariateAdaptive(AdaptiveEstimate[Components]):
    def _mixture_at(
        self,
        Y: Array,
        wanted: Sequence[Partial],
        relative: bool = False,
        direct: bool = False,
    ) -> ScaledSums:
        n_components = sum(len(part.points) for part in self.parts)
        is_few = Y.size * self.n_features * n_components <= MOST_TERMS
        is_plain = not self.parts[0].support.bounded and np.all(np.abs(Y) < 1e50)
        if not (is_few and is_plain and max(map(sum, wanted)) == 1):
            return super()._mixture_at(Y, wanted, relative, direct)
        sums = self._table.density_and_gradient(Y)
        return ScaledSums(sums.mantissas[:, gradient_columns(wanted)], sums.log_scale)

    @cached_property
    def _table(self) -> ComponentTable:
        return ComponentTable.of(self.parts, self.shares)

    def log_density(self, X: Array) -> Array:
        logs = np.empty(len(X))
        with one_warning_per_kind():
            if not self.parts[0].on_grid:
                self.execution.announce(len(X), self.n_components)
            for rows in chunks(len(X), QUERIES_AT_ONCE):
                logs[rows] = super().log_density(X[rows])
        return logs

    def squared_integrals(self, wanted: list[Partial]) -> Array:
        """By quasi-Monte Carlo: the mean over draws of the square over the density."""
        higher = wanted if highest_order(self.order) else []
        density = (0,) * self.n_features
        sums = self.partials_at(self._sobol_draws(), [density, *higher], relative=True)
        ratios = sums.ratios() if higher else np.ones((N_SOBOL_DRAWS, 1))
        return np.exp(sums.log() - self.log_kernel_peak) @ ratios**2 / N_SOBOL_DRAWS

    def valley_heights(self, X: Array) -> Array:
        """The log of the density's mean under the typical kernel.

        Kernels that vary make valleys of their own. So does dividing by the stretch of
        a transformation at one point, and this divides by the stretch across a kernel.
        """
        typical = self.parts[0]
        rows = self.sample.rows.moved(self.encode(self.sample.rows.X))
        encoded = replace(self.sample, rows=rows, boundaries=typical.support.boundaries)
        plain = MultivariatePlain(
            encoded, self.kernel, 0, self.execution, typical.bandwidth
        )
        Y = typical.support.clip(self.encode(X))
        node = np.sqrt(3)  # the outer one of three-point Gauss-Hermite quadrature
        step = node * typical.bandwidth.h
        width_across = (self.decode(Y + step) - self.decode(Y - step)) / (2 * node)
        width_at_centre = np.linalg.norm(self.kernel_roots(X), axis=2)
        widths = np.maximum(width_across, width_at_centre)  # (n_queries, d)
        return plain.log_density(Y) - np.log(widths).sum(axis=1)

    def marginal(self, kept: list[int], order: Order) -> AdaptiveEstimate[Any]:
        parts = [part.marginal(kept) for part in self.parts]
        sample = self.sample.columns(kept)
        marginal = self._like(sample, order, kept, parts, self.shares)
        return replace(marginal, own_kernels=self.own_kernels)

    def conditional(self, condition: Condition, order: Order) -> AdaptiveEstimate[Any]:
        given, values, kept = condition
        pairs = zip(given, values[:, None], strict=True)
        y = np.concatenate([self.columns[k].encode(x) for k, x in pairs])
        y = self.parts[0].support.take(given).clip(y[None])[0]
        encoded = condition._replace(values=y)
        found = [conditional_components(part, encoded) for part in self.parts]

        typical = self.parts[0].bandwidth
        Y = self.encode(self.sample.rows.X)
        offsets = y - Y[:, given]
        local = local_bandwidth(typical.marginal(given), self.sample.n)
        squares = squared_lengths(local, offsets)
        warn_if_far(squares, len(given), (self.sample.column_names[k] for k in given))
        # The rows move to the condition as their kernels do, so that views follow.
        slopes = typical.conditional(kept, given)[1]
        near = self.sample
        if slopes.any():
            Y[:, kept] += offsets @ slopes
            X = self.decode(self.parts[0].support.fold(Y))
            near = replace(near, rows=near.rows.moved(X))
        near = near.columns(kept).reweighted(-squares / 2)
        parts = [part.components for part in found]
        return self._like(near, order, kept, parts, updated_shares(self.shares, found))

    def box_masses(self, low: Array, high: Array) -> Array | None:
        if not all(map(has_formula, self.parts)):
            return None
        corners = [self.parts[0].support.clip(self.encode(X)) for X in (low, high)]
        return self.shares @ [box_masses(p, self.kernel, *corners) for p in self.parts]

    def _like(
        self,
        sample: Sample,
        order: Order,
        kept: list[int],
        parts: Sequence[Components],
        shares: Array,
    ) -> AdaptiveEstimate[Any]:
        columns = tuple(self.columns[k] for k in kept)
        common = sample, self.kernel, order, self.execution
        table = MultivariateAdaptive(
            *common, columns, tuple(parts), shares, self.has_background
        )
        return table.univariate_if_single()

    def univariate_if_single(self) -> AdaptiveEstimate[Any]:
        """With one column, the same estimate with the methods of a univariate one."""
        if self.n_features > 1:
            return self
        lines = tuple(map(UnivariateComponents.of, self.parts))
        common = self.sample, self.kernel, self.order, self.execution
        return UnivariateAdaptive(
            *common,
            self.columns,
            lines,
            self.shares,
            self.has_background,
            self.own_kernels,
        )

    def _sobol_draws(self) -> Array:
        points = qmc.Sobol(self.n_features + 1, rng=0).random(N_SOBOL_DRAWS)
        uniforms = points[:, 0]
        noise = ndtri(points[:, 1:])
        starts = np.cumsum(np.append(0, self.shares[:-1]))
        chosen = np.searchsorted(starts, uniforms, "right") - 1
        Y = np.empty(noise.shape)
        for k, part in enumerate(self.parts):
            rows = chosen == k
            Y[rows] = part.place(
                (uniforms[rows] - starts[k]) / self.shares[k], noise[rows]
            )
        return self.decode(Y)
