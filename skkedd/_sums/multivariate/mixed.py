"""Kernels over numbers and categories, at queries that may have missing values.

A kernel is a Gaussian over the numbers, times a probability for each category. A query
is a row of its d numbers and then its c codes, with NaN where a value is missing.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from scipy.sparse import csr_array

from ..._core.arrays import groups_of, row_ranks
from ..._core.typing import Array, Random
from ..._storage import stored_as
from .covariances import FullKernels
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

    def take(self, kernels: Array) -> MixedKernels:
        return replace(
            self, gaussian=self.gaussian.take(kernels), codes=self.codes[kernels]
        )

    def log_tiles(
        self, X: Array, left_out: LeftOut | None = None
    ) -> Iterator[tuple[slice, Array]]:
        """As for `GaussianKernels`. Missing values are integrated out."""
        numbers, codes = np.hsplit(X, [len(self.whitening)])
        missing = MissingDirections(numbers, self.whitening)
        # (n_queries, k), for the rows of `_log_factors`
        features = np.c_[
            missing.counts, missing.log_volumes, one_hot(codes, self.transitions)
        ]
        added = (features, self._log_factors) if features.any() else None
        # Integrating takes differences of squares, which need all their digits.
        dtype = np.float32 if self.is_rough and not missing.counts.any() else np.float64
        tiles = self.gaussian.log_tiles(missing.projected, left_out, added, dtype)
        for rows, log_terms in tiles:
            if missing.counts[rows].any():
                self._integrate(missing, rows, log_terms)
                self._redo_far_kernels(missing, rows, features[rows], log_terms)
            for k in self._without_matrix:
                each = self.transitions[k]
                each.add_log_chances(codes[rows, k], self.codes[:, k], log_terms)
            yield rows, log_terms

    def matching_sums(self, X: Array, terms: Array) -> Array:
        """Shape (n_queries, c): the terms of the kernels that have the query's level.

        They are 0 for a column with a matrix, for which `one_hot` gives more.
        """
        codes = X[:, len(self.whitening) :]
        sums = np.zeros(codes.shape)
        for k in self._without_matrix:
            sums[:, k] = np.vecdot(terms, codes[:, k, None] == self.codes[:, k])
        return sums

    def _integrate(
        self, missing: MissingDirections, rows: slice, log_terms: Array
    ) -> None:
        """Take back the part of each squared distance along a missing feature."""
        for k in range(missing.counts[rows].max()):
            along = (
                missing.directions[rows, k] @ self._scaled_centres
            )  # (rows, n_kernels)
            log_terms += np.square(along, out=along)

    def _redo_far_kernels(
        self, missing: MissingDirections, rows: slice, features: Array, log_terms: Array
    ) -> None:
        """For those, `_integrate` took a difference of huge squares."""
        if not len(far := self._far):
            return
        directions = missing.directions[rows]  # (rows, m, d)
        offsets = self.gaussian.centres[far] - missing.projected[rows, None]
        offsets -= offsets @ directions.mT @ directions  # (rows, n_far, d)
        halves = np.vecdot(offsets, offsets) / (2 * self.gaussian.sizes[far] ** 2)
        heights = self.gaussian.log_heights[far] + features @ self._log_factors[:, far]
        log_terms[:, far] = heights - halves

    @cached_property
    def _without_matrix(self) -> list[int]:
        return [k for k, each in enumerate(self.transitions) if each.matrix is None]

    @cached_property
    def _log_factors(self) -> Array:
        """Shape (k, n_kernels): per missing feature, their volume, and each level."""
        levels = log_transitions(self.codes, self.transitions)
        return np.vstack([np.log(self.gaussian.sizes), np.ones(len(self)), levels])

    @cached_property
    def _scaled_centres(self) -> Array:
        return self.gaussian.centres.T / (math.sqrt(2) * self.gaussian.sizes)

    @cached_property
    def _far(self) -> Array:
        lengths = np.linalg.norm(self._scaled_centres, axis=0)
        return np.flatnonzero(lengths > TRUSTED_RADIUS)


@dataclass(frozen=True, eq=False)
class MixedFullKernels:
    """As `MixedKernels`, for Gaussians that each have their own covariance."""

    gaussian: FullKernels
    whitening: Array
    codes: Array
    transitions: tuple[LevelKernel, ...]

    def __len__(self) -> int:
        return len(self.gaussian)

    def log_tiles(
        self, X: Array, left_out: LeftOut | None = None
    ) -> Iterator[tuple[Array, Array]]:
        """Rows with the same missing values share their kernels, and so go together."""
        assert left_out is None  # a row is only a part of its kernel
        numbers, codes = np.hsplit(X, [len(self.whitening)])
        missing = MissingDirections(numbers, self.whitening)
        for group in groups_of(row_ranks(np.isnan(numbers))):
            first = group[0]
            directions = missing.directions[first, : missing.counts[first]]
            kernels = self.gaussian.integrated(directions, missing.log_volumes[first])
            added = one_hot(codes[group], self.transitions), self._log_transitions
            for part, log_terms in kernels.log_tiles(missing.projected[group], added):
                rows = group[part]
                for k, each in enumerate(self.transitions):
                    if each.matrix is None:
                        each.add_log_chances(
                            codes[rows, k], self.codes[:, k], log_terms
                        )
                yield rows, log_terms

    @cached_property
    def _log_transitions(self) -> Array:
        return log_transitions(self.codes, self.transitions)


class MissingDirections:
    """The missing numbers of some rows, as directions in whitened coordinates.

    Integrating a round Gaussian along some directions leaves a round Gaussian in the
    others. So rows with any pattern of missing values can share one matrix product.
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
        """The part of each row of Z that lies along that row's missing values."""
        return (Z[:, None] @ self.directions.mT @ self.directions)[:, 0]


# --------------------------------------------------------------------------------------
# The kernels of categorical columns: for each component, the chance of each level.
# A component has a code in each such column. That of a row is its level, and that of
# a patch of rows is its own index.


@stored_as("transitions")
@dataclass(frozen=True, eq=False)
class TransitionKernel:
    """The kernel of one categorical column: from a row's level to that of a draw.

    A draw keeps the level with the chance `stay`, or else takes one by the `shares`
    (Aitchison and Aitken 1976). With few levels, a full matrix takes the place of that.
    """

    shares: Array  # (n_levels,)
    stay: float
    matrix: Array | None = None  # (n_codes, n_levels), whose rows sum to 1

    def simple_matrix(self) -> Array:
        """The matrix that `stay` and `shares` imply."""
        return self.stay * np.eye(len(self.shares)) + (1 - self.stay) * self.shares

    def shares_of_draws(self, codes: Array, weights: Array) -> Array:
        """From kernels with these codes and weights."""
        if self.matrix is not None:
            return np.bincount(codes, weights, len(self.matrix)) @ self.matrix
        own = np.bincount(codes, weights, len(self.shares))
        return self.stay * own + (1 - self.stay) * self.shares

    def chance_of(self, levels: Array, codes: Array) -> Array:
        """For kernels with these codes, that of drawing any of the `levels`, a mask."""
        if self.matrix is not None:
            return (self.matrix @ levels)[codes]
        return self.stay * levels[codes] + (1 - self.stay) * (self.shares @ levels)

    def draw(self, codes: Array, rng: Random) -> Array:
        uniforms = rng.uniform(size=len(codes))
        if self.matrix is not None:
            ends = np.cumsum(self.matrix, axis=1)[:, :-1]
            return np.sum(uniforms[:, None] >= ends[codes], axis=1)
        fresh = np.searchsorted(np.cumsum(self.shares)[:-1], uniforms, "right")
        return np.where(rng.uniform(size=len(codes)) < self.stay, codes, fresh)

    def add_log_chances(self, levels: Array, codes: Array, log_terms: Array) -> None:
        """To a tile of queries with these levels by kernels with these codes.

        It is for a column without a matrix, as `log_transitions` serves the others.
        """
        is_known = ~np.isnan(levels)
        shares = self.shares[np.where(is_known, levels, 0).astype(np.intp)]
        moved = np.where(is_known, (1 - self.stay) * shares, 1)[:, None]
        log_terms += np.log(moved)
        is_same = levels[:, None] == codes
        np.add(log_terms, np.log1p(self.stay / moved), out=log_terms, where=is_same)


@stored_as("sparse levels")
@dataclass(frozen=True, eq=False)
class SparseLevels:
    """As `TransitionKernel`, for patches and a column of many levels.

    A patch gives a few levels a chance of their own, and the rest goes by the `shares`.
    """

    shares: Array  # (n_levels,)
    levels: Array  # (n_patches, m)
    chances: Array  # (n_patches, m), of those levels

    matrix = None

    def shares_of_draws(self, codes: Array, weights: Array) -> Array:
        of_patches = np.bincount(codes, weights, len(self.levels))
        return self._by_level @ of_patches + (of_patches @ self._rest) * self.shares

    def chance_of(self, levels: Array, codes: Array) -> Array:
        own = np.vecdot(self.chances, levels[self.levels])
        return (own + self._rest * (self.shares @ levels))[codes]

    def draw(self, codes: Array, rng: Random) -> Array:
        ends = np.cumsum(self.chances, axis=1)
        places = np.sum(rng.uniform(size=(len(codes), 1)) >= ends[codes], axis=1)
        fresh = rng.choice(len(self.shares), len(codes), p=self.shares)
        options = np.column_stack([self.levels[codes], fresh])
        return options[np.arange(len(codes)), places]

    def add_log_chances(self, levels: Array, codes: Array, log_terms: Array) -> None:
        rows = np.flatnonzero(~np.isnan(levels))
        known = levels[rows].astype(np.intp)
        chances = self._by_level[known].toarray()  # (n_known, n_patches)
        chances += self.shares[known, None] * self._rest
        log_terms[rows] += np.log(chances, out=chances)[:, codes]

    @cached_property
    def _rest(self) -> Array:
        return 1 - self.chances.sum(axis=1)

    @cached_property
    def _by_level(self) -> Any:
        """The `chances`, in the shape (n_levels, n_patches)."""
        n_patches, m = self.levels.shape
        places = self.levels.ravel(), np.repeat(np.arange(n_patches), m)
        return csr_array((self.chances.ravel(), places), (len(self.shares), n_patches))


LevelKernel: TypeAlias = TransitionKernel | SparseLevels


def log_transitions(codes: Array, transitions: tuple[LevelKernel, ...]) -> Array:
    """Shape (k, n_kernels): its product with `one_hot` gives the log-chances."""
    pairs = zip(codes.T, transitions, strict=True)
    tables = [np.log(t.matrix).T[:, own] for own, t in pairs if t.matrix is not None]
    return np.vstack([np.empty((0, len(codes))), *tables])


def one_hot(codes: Array, transitions: tuple[LevelKernel, ...]) -> Array:
    """The levels of the columns that have a matrix, side by side. NaN has no level."""
    blocks = [
        column[:, None] == np.arange(len(each.shares))
        for column, each in zip(codes.T, transitions, strict=True)
        if each.matrix is not None
    ]
    return np.hstack([np.empty((len(codes), 0)), *blocks])
