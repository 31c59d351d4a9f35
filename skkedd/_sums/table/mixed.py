"""Kernels over numbers and categories, at queries that may have missing values.

A kernel is a Gaussian over the numbers, times a probability for each category. A query
is a row of its d numbers and then its c codes, with NaN where a value is missing.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._arrays import groups_of, row_ranks
from ..._typing import Array
from .levels import LevelKernel, log_tables, one_hot
from .shaped import ShapedKernels
from .tiles import TRUSTED_RADIUS, GaussianKernels, LeftOut


@dataclass(frozen=True, eq=False)
class MixedKernels:
    """As in any tile, its terms leave out the height of a Gaussian of size 1."""

    gaussian: GaussianKernels  # round, with centres that are whitened
    whitening: Array  # (d, d): from a row of numbers to those coordinates
    codes: Array  # (n_kernels, c)
    transitions: tuple[LevelKernel, ...]
    is_rough: bool = False  # whether log-terms may be single floats

    def __len__(self) -> int:
        return len(self.gaussian)

    def log_tiles(
        self, X: Array, left_out: LeftOut | None = None
    ) -> Iterator[tuple[slice, Array]]:
        """As for `GaussianKernels`. Missing values are integrated out."""
        numbers, codes = np.hsplit(X, [len(self.whitening)])
        gaps = Gaps(numbers, self.whitening)
        # (n_queries, k), for the rows of `_log_factors`
        features = np.c_[
            gaps.counts, gaps.log_volumes, one_hot(codes, self.transitions)
        ]
        added = (features, self._log_factors) if features.any() else None
        # Integrating takes differences of squares, which need all their digits.
        dtype = np.float32 if self.is_rough and not gaps.counts.any() else np.float64
        tiles = self.gaussian.log_tiles(gaps.projected, left_out, added, dtype)
        for rows, log_terms in tiles:
            if gaps.counts[rows].any():
                self._integrate(gaps, rows, log_terms)
                self._redo_far_kernels(gaps, rows, features[rows], log_terms)
            for k in self._untabled:
                each = self.transitions[k]
                each.add_log_chances(codes[rows, k], self.codes[:, k], log_terms)
            yield rows, log_terms

    def matching_sums(self, X: Array, terms: Array) -> Array:
        """Shape (n_queries, c): the terms of the kernels that have the query's level.

        They are 0 for a column with a table, for which `one_hot` gives more.
        """
        codes = X[:, len(self.whitening) :]
        sums = np.zeros(codes.shape)
        for k in self._untabled:
            sums[:, k] = np.vecdot(terms, codes[:, k, None] == self.codes[:, k])
        return sums

    def _integrate(self, gaps: "Gaps", rows: slice, log_terms: Array) -> None:
        """Take back the part of each squared distance that lies along a gap."""
        for k in range(gaps.counts[rows].max()):
            along = gaps.directions[rows, k] @ self._scaled_centres  # (rows, n_kernels)
            log_terms += np.square(along, out=along)

    def _redo_far_kernels(
        self, gaps: "Gaps", rows: slice, features: Array, log_terms: Array
    ) -> None:
        """For those, `_integrate` took a difference of huge squares."""
        if not len(far := self._far):
            return
        directions = gaps.directions[rows]  # (rows, m, d)
        offsets = self.gaussian.centres[far] - gaps.projected[rows, None]
        offsets -= offsets @ directions.mT @ directions  # (rows, n_far, d)
        halves = np.vecdot(offsets, offsets) / (2 * self.gaussian.sizes[far] ** 2)
        heights = self.gaussian.log_heights[far] + features @ self._log_factors[:, far]
        log_terms[:, far] = heights - halves

    @cached_property
    def _untabled(self) -> list[int]:
        return [k for k, each in enumerate(self.transitions) if each.table is None]

    @cached_property
    def _log_factors(self) -> Array:
        """Shape (k, n_kernels): for each gap, for their volume, and for each level."""
        levels = log_tables(self.codes, self.transitions)
        return np.vstack([np.log(self.gaussian.sizes), np.ones(len(self)), levels])

    @cached_property
    def _scaled_centres(self) -> Array:
        return self.gaussian.centres.T / (math.sqrt(2) * self.gaussian.sizes)

    @cached_property
    def _far(self) -> Array:
        lengths = np.linalg.norm(self._scaled_centres, axis=0)
        return np.flatnonzero(lengths > TRUSTED_RADIUS)


@dataclass(frozen=True, eq=False)
class MixedShapedKernels:
    """As `MixedKernels`, for Gaussians that each have their own covariance."""

    gaussian: ShapedKernels
    whitening: Array
    codes: Array
    transitions: tuple[LevelKernel, ...]

    def __len__(self) -> int:
        return len(self.gaussian)

    def log_tiles(
        self, X: Array, left_out: LeftOut | None = None
    ) -> Iterator[tuple[Array, Array]]:
        """Rows with the same gaps share their kernels, and so go together."""
        assert left_out is None  # a row is only a part of its kernel
        numbers, codes = np.hsplit(X, [len(self.whitening)])
        gaps = Gaps(numbers, self.whitening)
        for group in groups_of(row_ranks(np.isnan(numbers))):
            first = group[0]
            directions = gaps.directions[first, : gaps.counts[first]]
            kernels = self.gaussian.integrated(directions, gaps.log_volumes[first])
            added = one_hot(codes[group], self.transitions), self._log_tables
            for part, log_terms in kernels.log_tiles(gaps.projected[group], added):
                rows = group[part]
                for k, each in enumerate(self.transitions):
                    if each.table is None:
                        each.add_log_chances(
                            codes[rows, k], self.codes[:, k], log_terms
                        )
                yield rows, log_terms

    @cached_property
    def _log_tables(self) -> Array:
        return log_tables(self.codes, self.transitions)


class Gaps:
    """The missing numbers of some rows, as directions in whitened coordinates.

    Integrating a round Gaussian along some directions leaves a round Gaussian in the
    others. So rows with any pattern of gaps can share one matrix product.
    """

    def __init__(self, numbers: Array, whitening: Array) -> None:
        n, d = numbers.shape
        is_missing = np.isnan(numbers)
        self.counts = is_missing.sum(axis=1)
        # Orthonormal rows, and after a row's own count rows of zeros.
        self.directions = np.zeros((n, self.counts.max(initial=0), d))
        self.log_volumes = np.zeros(n)  # of the integral over a kernel of size 1
        for m in np.unique(self.counts[self.counts > 0]).tolist():
            rows = np.flatnonzero(self.counts == m)
            columns = np.nonzero(is_missing[rows])[1].reshape(-1, m)
            Q, R = np.linalg.qr(whitening[columns].mT)  # (rows, d, m), (rows, m, m)
            self.directions[rows, :m] = Q.mT
            log_lengths = np.log(np.abs(np.diagonal(R, axis1=1, axis2=2)))
            self.log_volumes[rows] = m / 2 * math.log(2 * math.pi) - log_lengths.sum(1)
        Z = np.where(is_missing, 0, numbers) @ whitening
        self.projected = Z - self.along(Z)  # (n, d): what the known values fix

    def along(self, Z: Array) -> Array:
        """The part of each row of Z that lies along that row's gaps."""
        return (Z[:, None] @ self.directions.mT @ self.directions)[:, 0]
