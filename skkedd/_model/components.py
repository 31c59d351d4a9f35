"""A weighted mixture of Gaussians over a table: the model behind every estimator.

The plain estimate has a component at each row. The adaptive one moves and resizes them,
the classifier has a set for each class, and the detector leaves each one out in turn.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from .._arrays import groups_of
from .._data.points import Table
from .._data.support import Support
from .._sums import Execution
from .._sums.nodes import LEAST_TRUSTED
from .._sums.scaled import ScaledSums
from .._sums.table.gaussian import GaussianSums
from .._sums.table.plane import PlaneSums
from .._sums.table.reductions import totals_and_gradients
from .._sums.table.tiles import GaussianKernels, LeftOut
from .._typing import Array, Partial, Random
from .bandwidth import Bandwidth
from .images import sum_over_images

# In bandwidths. An image from further away adds under 1e-8 of a kernel's peak.
IMAGE_REACH = 6.2


class MetCondition(NamedTuple):
    """A condition, as some components meet it."""

    given: list[int]  # features
    kept: list[int]  # the other features
    owners: Array  # (n,): the components
    offsets: Array  # (n, n_given): from their centres to the given values
    weights: Array  # (n,): theirs under the condition


@dataclass(frozen=True, eq=False)
class Components:
    """Component j is normal, with the covariance `sizes[j]^2 * bandwidth.matrix`.

    What lies outside the support is folded back into it.
    """

    table: Table  # the centres, and weights that sum to 1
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
    ) -> ScaledSums:
        """As `Density.partials_at`, in units of `bandwidth.h`."""
        result = ScaledSums.empty(len(X), len(wanted))
        for largest, sums in self._size_classes:
            reach = IMAGE_REACH * largest * self.bandwidth.h + self.overhang
            sums_at = partial(self._without_bounds, sums, wanted, relative, direct)
            part = sum_over_images(self.support, reach, X, wanted, sums_at)
            if len(self._size_classes) == 1:
                return part
            result.add(np.arange(len(X)), part)
        return result

    def log_density(self, X: Array) -> Array:
        """At rows inside the bounds."""
        sums = self.partials_at(X, [(0,) * X.shape[1]], relative=True)
        return sums.log() - np.log(self.bandwidth.h).sum()

    def marginal(self, kept: list[int]) -> "Components":
        return Components(
            replace(self.table, X=self.table.X[:, kept]),
            self.bandwidth.marginal(kept),
            self.support.take(kept),
            self.execution,
            self.sizes,
        )

    def log_terms(self, offsets: Array) -> Array:
        """Each component's weighted log-density, at offsets (n, n_components, d)."""
        d = self.table.n_features
        Z = self.bandwidth.whiten(offsets)
        log_widths = np.log(self.bandwidth.h * math.sqrt(2 * math.pi)).sum()
        log_heights = np.log(self.table.weights) - d * np.log(self.all_sizes)
        log_heights += self.bandwidth.log_shear - log_widths
        return log_heights - np.vecdot(Z, Z) / (2 * self.all_sizes**2)

    def given(self, met: MetCondition) -> "Components":
        """The conditionals of some components, whose centres follow a regression."""
        bandwidth, slopes = self.bandwidth.conditional(met.kept, met.given)
        centres = self.table.X[met.owners][:, met.kept] + met.offsets @ slopes
        support = self.support.take(met.kept)
        if bandwidth.factor is None:  # a mirror would turn a leaning kernel round
            centres = support.fold(centres)
        table = Table(centres, met.weights, met.weights)
        sizes = self.all_sizes[met.owners]
        return Components(table, bandwidth, support, self.execution, sizes)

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
            uniforms, rng.standard_normal((n_samples, self.table.n_features))
        )

    def place(self, uniforms: Array, noise: Array) -> Array:
        """Draws, from `uniforms` that pick the components, and from normal noise."""
        picked = self.table.index_at(uniforms)
        return self.support.fold(self.table.X[picked] + self._coloured(noise, picked))

    @cached_property
    def overhang(self) -> Array:
        """For each feature, how far centres lie outside, as a conditional's can."""
        X = self.table.X
        if not self.support.bounded:
            return np.zeros(X.shape[1])
        return np.abs(X - self.support.clip(X)).max(axis=0)

    @property
    def all_sizes(self) -> Array:
        return np.ones(len(self.table)) if self.sizes is None else self.sizes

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
        X: Array,
    ) -> ScaledSums:
        is_full = self.bandwidth.factor is not None
        needed = self.bandwidth.whitened_partials(wanted) if is_full else wanted
        X = self.kernel_coordinates(X) if is_full else X
        if self.on_grid and not direct:
            result = self._plane.partials_at(X, needed)
            least = LEAST_TRUSTED if relative else -math.inf
            if (redo := ~(result.mantissas[:, 0] >= least)).any():
                result.put(redo, sums.partials_at(X[redo], needed))
        else:
            result = sums.partials_at(X, needed)
        return self.bandwidth.unwhiten(result, wanted) if is_full else result

    @cached_property
    def _origin(self) -> Array:
        return np.median(self.table.X, axis=0)

    @cached_property
    def _kernels(self) -> GaussianKernels:
        # Without correlations the rows stay as they are, so that differences are exact.
        centres = self.table.X
        h = self.bandwidth.h
        if self.bandwidth.factor is not None:
            centres = self.kernel_coordinates(centres)
            h = np.ones(len(h))
        # With under three features, a matrix product saves too little.
        is_exact = self.execution.is_exact or len(h) < 3
        return GaussianKernels.of(centres, self.table.weights, h, self.sizes, is_exact)

    @cached_property
    def _sums(self) -> GaussianSums:
        return GaussianSums(self._kernels, self.execution)

    def _sums_of(self, group: Array | None) -> Any:
        """Over some components, or over all."""
        if group is None:
            return self._sums
        return GaussianSums(self._kernels.take(group), self.execution)

    @cached_property
    def _size_classes(self) -> list[tuple[float, Any]]:
        """Sums over components of like size, each with the greatest size among them.

        Only the few wide components then need the many images that lie far away.
        """
        if self.sizes is None or not self.support.bounded:
            return [(1.0, self._sums_of(None))]
        classes = np.floor(2 * np.log2(self.sizes))
        return [
            (self.sizes[group].max(), self._sums_of(group))
            for group in groups_of(classes)
        ]

    @cached_property
    def _plane(self) -> PlaneSums:
        table = Table(self._kernels.centres, self.table.weights, self.table.own)
        return PlaneSums(table, self._kernels.h)
