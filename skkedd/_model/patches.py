"""Components that each stand for a patch of neighbouring rows, and have its shape."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .._arrays import chunks, weighted_quantiles
from .._data.points import Table
from .._sums.scaled import ScaledSums
from .._sums.table.shaped import ShapedKernels, ShapedSums, with_some_width
from .._typing import Array, Partial
from .components import Components, MetCondition

# The share of the weight that may be sharper than `resolution` says.
_SHARPER = 0.1


def with_covariances(like: Components, covariances: Array) -> Components:
    """Those centres and weights, with covariances of shape (n_components, d, d)."""
    covariances = with_some_width(covariances)
    variances = np.diagonal(covariances, axis1=1, axis2=2)
    widest = np.max(np.sqrt(variances) / like.bandwidth.h, axis=1, initial=0)
    fields = like.table, like.bandwidth, like.support, like.execution
    if like.table.n_features < 2:  # a size then says it all
        return Components(*fields, widest if like.table.n_features else None)
    symmetric = (covariances + covariances.mT) / 2
    return Patches(*fields, widest, covariances=symmetric)


@dataclass(frozen=True, eq=False)
class Patches(Components):
    """Component j has the covariance `covariances[j]`.

    The bandwidth only gives typical units, in which `sizes` are upper bounds.
    """

    covariances: Array = field(kw_only=True)  # (n_components, d, d)

    def marginal(self, kept: list[int]) -> Components:
        return with_covariances(super().marginal(kept), self._block(kept, kept))

    def log_terms(self, offsets: Array) -> Array:
        Z = self.bandwidth.whiten(offsets)  # (n, n_components, d)
        squares = np.einsum("ijk,jkl,ijl->ij", Z, self.shaped.precisions, Z)
        log_widths = np.log(self.bandwidth.h * math.sqrt(2 * math.pi)).sum()
        log_heights = self.shaped.log_heights + self.bandwidth.log_shear - log_widths
        return log_heights - squares / 2

    def given(self, met: MetCondition) -> Components:
        # With the given features first, the factor's last block is that of the rest.
        order = [*met.given, *met.kept]
        m = len(met.given)
        roots = np.linalg.cholesky(self._block(order, order))[met.owners]
        whitened = np.linalg.solve(roots[:, :m, :m], met.offsets[:, :, None])
        moves = (roots[:, m:, :m] @ whitened)[:, :, 0]  # (n, n_kept)
        centres = self.table.X[met.owners][:, met.kept] + moves
        typical = super().given(met)
        moved = replace(typical, table=Table(centres, met.weights, met.weights))
        return with_covariances(moved, roots[:, m:, m:] @ roots[:, m:, m:].mT)

    def deviations(self, k: int) -> Array:
        return np.sqrt(self.covariances[:, k, k])

    @property
    def correlations(self) -> Array:
        return self.covariances[:, 0, 1] / (self.deviations(0) * self.deviations(1))

    @cached_property
    def resolution(self) -> Array:
        precisions = np.diagonal(np.linalg.inv(self.covariances), axis1=1, axis2=2)
        return weighted_quantiles(precisions ** (-0.5), _SHARPER, self.table.weights)

    @cached_property
    def shaped(self) -> ShapedKernels:
        """In kernel coordinates."""
        # A product of two lower triangles is one again, so these are Cholesky factors.
        roots = np.linalg.inv(self.bandwidth.root) @ self._roots
        centres = self.kernel_coordinates(self.table.X)
        return ShapedKernels.of(centres, self.table.weights, roots)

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

    def _sums_of(self, group: Array | None) -> ShapedSums:
        kernels = self.shaped if group is None else self.shaped.take(group)
        return ShapedSums(kernels, self.execution)

    def _without_bounds(
        self,
        sums: ShapedSums,
        wanted: Sequence[Partial],
        relative: bool,
        direct: bool,
        X: Array,
    ) -> ScaledSums:
        Z = self.kernel_coordinates(X)
        if self.bandwidth.factor is None:
            return sums.partials_at(Z, wanted)
        found = sums.partials_at(Z, self.bandwidth.whitened_partials(wanted))
        return self.bandwidth.unwhiten(found, wanted)
