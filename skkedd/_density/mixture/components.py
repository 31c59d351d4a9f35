"""A weighted mixture of Gaussians over a table: the model behind every estimator.

The plain estimate has a component at each row. The adaptive one moves and resizes them,
the classifier has a set for each class, and the detector leaves each one out in turn.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp

from ..._core.arrays import ScaledSums, chunks, groups_of, weighted_quantiles
from ..._core.typing import Array, Partial, Plain, Random
from ..._data.boundary import (
    Mirrors,
    Support,
    boundaries_from_plain,
    boundaries_to_plain,
)
from ..._data.points import Points, weights_from_plain, weights_to_plain
from ..._storage import stored_as
from ..._sums.execution import Execution, rows_per_task
from ..._sums.grid import LEAST_TRUSTED
from ..._sums.multivariate.binned import PlaneSums
from ..._sums.multivariate.blocks import GaussianSums
from ..._sums.multivariate.covariances import FullKernels, FullSums, with_some_width
from ..._sums.multivariate.images import Images, sum_over_images
from ..._sums.multivariate.mixed import LevelKernel, MixedFullKernels, MixedKernels
from ..._sums.multivariate.tiles import (
    MOST_IN_DOUBLES,
    GaussianKernels,
    LeftOut,
    totals,
    totals_and_gradients,
)
from ...kernels._bandwidth import Bandwidth

# In bandwidths. An image from further away adds under 1e-8 of a kernel's peak.
IMAGE_REACH = 6.2


class MetCondition(NamedTuple):
    """A condition, as some components meet it."""

    given: list[int]  # features
    kept: list[int]  # the other features
    owners: Array  # (n,): the components
    offsets: Array  # (n, n_given): from their centres to the given values
    weights: Array  # (n,): theirs under the condition


@stored_as("components")
@dataclass(frozen=True, eq=False)
class Components:
    """Component j is normal, with the covariance `sizes[j]^2 * bandwidth.matrix`.

    What lies outside the support is folded back into it.
    """

    points: Points  # the centres, and weights that sum to 1
    bandwidth: Bandwidth
    support: Support
    execution: Execution
    sizes: Array | None = None  # None means that all are 1
    on_grid: bool = False  # whether to bin, which takes two features and one size

    def kernel_coordinates(self, X: Array) -> Array:
        """In which a component of size 1 is a standard normal."""
        return self.bandwidth.whiten(X - self._origin)

    def partials_at(
        self,
        X: Array,
        wanted: Sequence[Partial],
        relative: bool = False,
        direct: bool = False,
        left_out: LeftOut | None = None,
    ) -> ScaledSums:
        """As `Density.partials_at`, in units of `bandwidth.h`."""
        result = ScaledSums.empty(len(X), len(wanted))
        for largest, group, sums in self._size_classes:
            reach = IMAGE_REACH * largest * self.bandwidth.h + self.overhang
            lost = left_out if group is None else left_out and left_out.among(group)
            sums_at = partial(
                self._without_bounds, sums, wanted, relative, direct, lost
            )
            part = sum_over_images(self.support, reach, X, wanted, sums_at)
            if len(self._size_classes) == 1:
                return part
            result.add(np.arange(len(X)), part)
        return result

    def log_density(self, X: Array) -> Array:
        """At rows inside the bounds."""
        sums = self.partials_at(X, [(0,) * X.shape[1]], relative=True)
        return sums.log() - np.log(self.bandwidth.h).sum()

    def marginal(self, kept: list[int]) -> Components:
        return Components(
            replace(self.points, X=self.points.X[:, kept]),
            self.bandwidth.marginal(kept),
            self.support.take(kept),
            self.execution,
            self.sizes,
        )

    def log_terms(self, offsets: Array) -> Array:
        """Each component's weighted log-density, at offsets (n, n_components, d)."""
        d = self.points.n_features
        Z = self.bandwidth.whiten(offsets)
        log_widths = np.log(self.bandwidth.h * math.sqrt(2 * math.pi)).sum()
        log_heights = np.log(self.points.weights) - d * np.log(self.all_sizes)
        log_heights += self.bandwidth.log_shear - log_widths
        return log_heights - np.vecdot(Z, Z) / (2 * self.all_sizes**2)

    def given(self, met: MetCondition) -> Components:
        """The conditionals of some components, whose centres follow a regression."""
        bandwidth, slopes = self.bandwidth.conditional(met.kept, met.given)
        centres = self.points.X[met.owners][:, met.kept] + met.offsets @ slopes
        support = self.support.take(met.kept)
        if bandwidth.factor is None:  # a mirror would turn a leaning kernel round
            centres = support.fold(centres)
        points = Points(centres, met.weights, met.weights)
        sizes = self.all_sizes[met.owners]
        return Components(points, bandwidth, support, self.execution, sizes)

    def left_out_log_totals(self, left_out: LeftOut) -> Array:
        """At the centres that are left out, the log of the sum of the remaining terms.

        A term is a component's weight at its own centre. Bounds play no part.
        """
        centres = self._kernels.centres[left_out.kernels[:, 0]]
        return self._sums.log_totals(centres, left_out)

    def mean_shifts(self, X: Array) -> Array:
        """The gradient of the log-density in kernel coordinates, without bounds."""
        X = X if self.bandwidth.factor is None else self.kernel_coordinates(X)
        return self._sums.reduce(totals_and_gradients, X, order=1).ratios()

    def draw(self, n_samples: int, rng: Random) -> Array:
        uniforms = rng.uniform(size=n_samples)
        return self.place(
            uniforms, rng.standard_normal((n_samples, self.points.n_features))
        )

    def place(self, uniforms: Array, noise: Array) -> Array:
        """Draws, from `uniforms` that pick the components, and from normal noise."""
        picked = self.points.index_at(uniforms)
        return self.support.fold(self.points.X[picked] + self._coloured(noise, picked))

    @cached_property
    def overhang(self) -> Array:
        """For each feature, how far centres lie outside, as a conditional's can."""
        X = self.points.X
        if not self.support.bounded:
            return np.zeros(X.shape[1])
        return np.abs(X - self.support.clip(X)).max(axis=0)

    @property
    def all_sizes(self) -> Array:
        return np.ones(len(self.points)) if self.sizes is None else self.sizes

    def deviations(self, k: int) -> Array:
        """Those of the components, along feature k."""
        return self.bandwidth.h[k] * self.all_sizes

    @property
    def correlations(self) -> Array | None:
        """Those of the components' first two features. None if no features have any."""
        factor = self.bandwidth.factor
        return None if factor is None else factor[1, :1]

    @property
    def resolution(self) -> Array:
        """For each feature, a typical component's deviation given all the others."""
        return self.bandwidth.given_others

    def to_plain(self) -> Plain:
        return {
            "X": self.points.X,
            "weights": weights_to_plain(self.points.weights),
            "h": self.bandwidth.h,
            "factor": self.bandwidth.factor,
            "bounds": boundaries_to_plain(self.support.boundaries),
            "execution": asdict(self.execution),
            "sizes": self.sizes,
            "on_grid": self.on_grid,
            "covariances": None,
        }

    @classmethod
    def from_plain(cls, plain: Plain) -> Components:
        weights = weights_from_plain(plain["weights"], len(plain["X"]))
        common = (
            Points(plain["X"], weights, weights),
            Bandwidth(plain["h"], plain["factor"]),
            Support(boundaries_from_plain(plain["bounds"])),
            Execution(**plain["execution"]),
            plain["sizes"],
        )
        if (triangles := plain["covariances"]) is None:
            return Components(*common, plain["on_grid"])
        d = len(plain["h"])
        rows, columns = np.tril_indices(d)
        covariances = np.empty((len(triangles), d, d))
        covariances[:, rows, columns] = triangles
        covariances[:, columns, rows] = triangles
        return FullComponents(*common, covariances=covariances)

    def _coloured(self, noise: Array, picked: Array) -> Array:
        if self.sizes is not None:
            noise = noise * self.sizes[picked, None]
        return self.bandwidth.colour(noise)

    def _without_bounds(
        self,
        sums: Any,
        wanted: Sequence[Partial],
        relative: bool,
        direct: bool,
        left_out: LeftOut | None,
        images: Images,
    ) -> ScaledSums:
        queries, X, _, mirrors = images
        if mirrors and self.support.is_tilted:
            lost = left_out and left_out.take(queries)
            return self._tilted(mirrors).partials_at(X, wanted, relative, direct, lost)
        is_full = self.bandwidth.factor is not None
        needed = self.bandwidth.whitened_partials(wanted) if is_full else wanted
        X = self.kernel_coordinates(X) if is_full else X
        if left_out is not None:
            result = sums.partials_at(X, needed, left_out.take(queries))
        elif self.on_grid and not direct:
            result = self._plane.partials_at(X, needed)
            least = LEAST_TRUSTED if relative else -math.inf
            if (redo := ~(result.mantissas[:, 0] >= least)).any():
                result.put(redo, sums.partials_at(X[redo], needed))
        else:
            result = sums.partials_at(X, needed)
        return self.bandwidth.unwhiten(result, wanted) if is_full else result

    def _tilted(self, mirrors: Mirrors) -> Components:
        """Without bounds, and with the weights of their images in these bounds."""
        if (found := self._tilted_before.get(mirrors)) is None:
            factors = self.support.image_factors(self.points.X, mirrors)
            found = replace(self, points=self.points.times(factors), support=Support())
            if self.points.n_features <= 2:  # more features have too many to keep
                self._tilted_before[mirrors] = found
        return found

    @cached_property
    def _tilted_before(self) -> dict[Mirrors, Components]:
        return {}

    @cached_property
    def _origin(self) -> Array:
        return np.median(self.points.X, axis=0)

    @cached_property
    def _kernels(self) -> GaussianKernels:
        # Without correlations the rows stay as they are, so that differences are exact.
        centres = self.points.X
        h = self.bandwidth.h
        if self.bandwidth.factor is not None:
            centres = self.kernel_coordinates(centres)
            h = np.ones(len(h))
        # With under three features, a matrix product saves too little.
        is_exact = self.execution.algorithm == "exact" or len(h) < 3
        return GaussianKernels.of(centres, self.points.weights, h, self.sizes, is_exact)

    @cached_property
    def _sums(self) -> GaussianSums:
        return GaussianSums(self._kernels, self.execution)

    def _sums_of(self, group: Array | None) -> Any:
        """Over some components, or over all."""
        if group is None:
            return self._sums
        return GaussianSums(self._kernels.take(group), self.execution)

    @cached_property
    def _size_classes(self) -> list[tuple[float, Array | None, Any]]:
        """For components of like size: the greatest size, their indices, their sums.

        Only the few wide components then need the many images that lie far away.
        """
        if self.sizes is None or not self.support.bounded:
            return [(1.0, None, self._sums_of(None))]
        classes = np.floor(2 * np.log2(self.sizes))
        return [
            (self.sizes[group].max(), group, self._sums_of(group))
            for group in groups_of(classes)
        ]

    @cached_property
    def _plane(self) -> PlaneSums:
        points = Points(self._kernels.centres, self.points.weights, self.points.own)
        return PlaneSums(points, self._kernels.h)


# --------------------------------------------------------------------------------------
# Components with a covariance each, such as those of the patches of a large table.


# The share of the weight that may be sharper than `resolution` says.
_SHARPER = 0.1


def with_covariances(like: Components, covariances: Array) -> Components:
    """Those centres and weights, with covariances of shape (n_components, d, d)."""
    covariances = with_some_width(covariances)
    variances = np.diagonal(covariances, axis1=1, axis2=2)
    widest = np.max(np.sqrt(variances) / like.bandwidth.h, axis=1, initial=0)
    fields = like.points, like.bandwidth, like.support, like.execution
    if like.points.n_features < 2:  # a size then says it all
        return Components(*fields, widest if like.points.n_features else None)
    symmetric = (covariances + covariances.mT) / 2
    return FullComponents(*fields, widest, covariances=symmetric)


@dataclass(frozen=True, eq=False)
class FullComponents(Components):
    """Component j has the covariance `covariances[j]`.

    The bandwidth only gives typical units, in which `sizes` are upper bounds.
    """

    covariances: Array = field(kw_only=True)  # (n_components, d, d)

    def marginal(self, kept: list[int]) -> Components:
        return with_covariances(super().marginal(kept), self._block(kept, kept))

    def log_terms(self, offsets: Array) -> Array:
        Z = self.bandwidth.whiten(offsets)  # (n, n_components, d)
        squares = np.einsum("ijk,jkl,ijl->ij", Z, self.full.precisions, Z)
        log_widths = np.log(self.bandwidth.h * math.sqrt(2 * math.pi)).sum()
        log_heights = self.full.log_heights + self.bandwidth.log_shear - log_widths
        return log_heights - squares / 2

    def given(self, met: MetCondition) -> Components:
        # With the given features first, the factor's last block is that of the rest.
        order = [*met.given, *met.kept]
        m = len(met.given)
        roots = np.linalg.cholesky(self._block(order, order))[met.owners]
        whitened = np.linalg.solve(roots[:, :m, :m], met.offsets[:, :, None])
        moves = (roots[:, m:, :m] @ whitened)[:, :, 0]  # (n, n_kept)
        centres = self.points.X[met.owners][:, met.kept] + moves
        typical = super().given(met)
        moved = replace(typical, points=Points(centres, met.weights, met.weights))
        return with_covariances(moved, roots[:, m:, m:] @ roots[:, m:, m:].mT)

    def deviations(self, k: int) -> Array:
        return np.sqrt(self.covariances[:, k, k])

    @property
    def correlations(self) -> Array:
        return self.covariances[:, 0, 1] / (self.deviations(0) * self.deviations(1))

    @cached_property
    def resolution(self) -> Array:
        precisions = np.diagonal(np.linalg.inv(self.covariances), axis1=1, axis2=2)
        return weighted_quantiles(precisions ** (-0.5), _SHARPER, self.points.weights)

    @cached_property
    def full(self) -> FullKernels:
        """In kernel coordinates."""
        # A product of two lower triangles is one again, so these are Cholesky factors.
        roots = np.linalg.inv(self.bandwidth.root) @ self._roots
        centres = self.kernel_coordinates(self.points.X)
        return FullKernels.of(centres, self.points.weights, roots)

    def to_plain(self) -> Plain:
        """With the lower triangles of the covariances, which take half the room."""
        triangles = self.covariances[:, *np.tril_indices(self.points.n_features)]
        return super().to_plain() | {"covariances": triangles}

    def _block(self, rows: list[int], columns: list[int]) -> Array:
        return self.covariances[:, rows][:, :, columns]

    @cached_property
    def _roots(self) -> Array:
        return np.linalg.cholesky(self.covariances)

    def _coloured(self, noise: Array, picked: Array) -> Array:
        coloured = np.empty(noise.shape)
        for rows in chunks(len(noise), 2**20 // noise.shape[1] ** 2):
            coloured[rows] = np.vecdot(self._roots[picked[rows]], noise[rows, None])
        return coloured

    def _sums_of(self, group: Array | None) -> FullSums:
        kernels = self.full if group is None else self.full.take(group)
        return FullSums(kernels, self.execution)

    def _without_bounds(
        self,
        sums: FullSums,
        wanted: Sequence[Partial],
        relative: bool,
        direct: bool,
        left_out: LeftOut | None,
        images: Images,
    ) -> ScaledSums:
        assert left_out is None  # no row has a component of its own
        Z = self.kernel_coordinates(images.X)
        if self.bandwidth.factor is None:
            return sums.partials_at(Z, wanted)
        found = sums.partials_at(Z, self.bandwidth.whitened_partials(wanted))
        return self.bandwidth.unwhiten(found, wanted)


# --------------------------------------------------------------------------------------
# Components with categorical columns beside their numbers.


_BLOCK_SIZE = 4096  # kernels, of which a tile still holds 16 queries


@stored_as("mixed components")
@dataclass(frozen=True, eq=False)
class MixedComponents:
    """A row has d encoded numbers and then c codes, with NaN where one is missing."""

    numbers: Components  # without bounds
    codes: Array  # (n_components, c)
    transitions: tuple[LevelKernel, ...]

    def log_density(
        self, X: Array, left_out: LeftOut | None = None, is_rough: bool = False
    ) -> Array:
        """If it `is_rough`, the result is only good to 0.001."""
        d = self.numbers.points.n_features
        # A tile pays for the most missing values in any of its rows, so like rows go
        # together.
        is_missing = np.isnan(X[:, :d])
        order = np.lexsort([*np.packbits(is_missing, axis=1).T, is_missing.sum(axis=1)])
        size = np.clip(rows_per_task(len(X), len(self.codes)), 256, 4096)
        # Patches are an approximation anyway, and single floats keep seven digits.
        is_shared = (
            isinstance(self.numbers, FullComponents)
            and len(self.codes) > MOST_IN_DOUBLES
        )
        dtype = np.float32 if is_rough or is_shared else float
        parts = (order[part] for part in chunks(len(X), size))
        tasks = [(X[rows], left_out and left_out.take(rows), dtype) for rows in parts]
        logs = np.empty(len(X))
        logs[order] = np.concatenate(self.numbers.execution.map(self._sum, tasks))
        log_height = np.log(np.diag(self._whitening)).sum()
        return logs + log_height - d / 2 * math.log(2 * math.pi)

    def draw(self, n_samples: int, rng: Random) -> Array:
        uniforms = rng.uniform(size=n_samples)
        noise = rng.standard_normal((n_samples, self.numbers.points.n_features))
        own = self.codes[self.numbers.points.index_at(uniforms)]
        pairs = zip(self.transitions, own.T, strict=True)
        codes = [transitions.draw(column, rng) for transitions, column in pairs]
        return np.column_stack([self.numbers.place(uniforms, noise), *codes])

    def whitened(self) -> MixedKernels:
        """As round kernels, which needs components that share their shape."""
        points = self.numbers.points
        centres = points.X @ self._whitening
        gaussian = GaussianKernels.of(centres, points.weights, sizes=self.numbers.sizes)
        return MixedKernels(gaussian, self._whitening, self.codes, self.transitions)

    def _sum(self, X: Array, left_out: LeftOut | None, dtype: type) -> Array:
        sums = ScaledSums.empty(len(X), 1)
        start = 0
        for block in self._rough_blocks if dtype is np.float32 else self._blocks:
            lost = left_out and left_out.within(start, start + len(block))
            sums.add(np.arange(len(X)), totals(dtype, block, X, lost))
            start += len(block)
        return sums.log()

    @cached_property
    def _whitening(self) -> Array:
        return np.linalg.inv(self.numbers.bandwidth.root).T

    @cached_property
    def _rough_blocks(self) -> list[Any]:
        """Those of patches keep their log-terms in doubles, as squares cancel there."""
        return [
            replace(block, is_rough=True) if isinstance(block, MixedKernels) else block
            for block in self._blocks
        ]

    @cached_property
    def _blocks(self) -> list[MixedKernels] | list[MixedFullKernels]:
        points = self.numbers.points
        if isinstance(self.numbers, FullComponents):
            full = replace(self.numbers.full, centres=points.X @ self._whitening)
            return [
                MixedFullKernels(full, self._whitening, self.codes, self.transitions)
            ]
        groups = np.array_split(np.arange(len(points)), len(points) // _BLOCK_SIZE + 1)
        return list(map(self.whitened().take, groups))


# --------------------------------------------------------------------------------------
# A mixture of a few parts, such as the kernels of the rows and their background
# component.


def draw_from_parts(
    parts: Sequence[Any], shares: Array, n_samples: int, rng: Random
) -> Array:
    """Shape (n_samples, n_columns). Each part has a `draw(n_samples, rng)`."""
    chosen = rng.choice(len(parts), n_samples, p=shares)
    masks = [chosen == k for k in range(len(parts))]
    drawn = [part.draw(int(masks[k].sum()), rng) for k, part in enumerate(parts)]
    rows = np.empty((n_samples, drawn[0].shape[1]))
    for mask, of_part in zip(masks, drawn, strict=True):
        rows[mask] = of_part
    return rows


def shares_to_draw(shares: Array, n: float) -> Array:
    """Without the background component, which is last, if it is as light as one row.

    It is there so that no row has a density of 0, and its draws are like none of the n.
    Under a condition far from the data it is heavier, and stays.
    """
    if shares[-1] * n > 1:
        return shares
    return np.append(shares[:-1] / shares[:-1].sum(), 0)


def log_density_of_parts(parts: Sequence[Any], shares: Array, X: Array) -> Array:
    """Each part has a `log_density(X)`."""
    by_part = [part.log_density(X) for part in parts]
    return logsumexp(by_part, axis=0, b=shares[:, None])


def shares_with_background(n: float) -> Array:
    """Of the kernels, and of a wide component that counts as one observation."""
    return np.array([n, 1]) / (n + 1)
