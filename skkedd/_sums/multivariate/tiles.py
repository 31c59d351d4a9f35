"""Gaussian kernels at queries, one tile at a time.

Every Gaussian sum of queries by kernels is a reduction of these tiles: totals,
derivatives, leave-one-out densities and the moments of EM. It takes O(queries x kernels
x features) time, and the memory of one tile.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np
from scipy.spatial.distance import cdist

from ..._core.arrays import TILE_SIZE, ScaledSums, chunks, row_sums, short_buffers
from ..._core.parameters import MAX_MAGNITUDE
from ..._core.typing import Array, Partial
from ..._data.points import Points, is_uniform
from ...kernels._gaussian import hermite

# In kernel widths from the median centre. Up to here, the expanded squares of
# `_whole_tiles` lose under 1e-7 to cancellation.
TRUSTED_RADIUS = 1e4
_RADIUS_IN_SINGLES = 100.0  # the same for single floats, and a loss of 0.001
# Up to this many kernels a sum is quick anyway, and keeps all its digits.
MOST_IN_DOUBLES = 2000


class LeftOut(NamedTuple):
    """For each query, the kernels that lose weight in its sum."""

    kernels: Array  # (n_queries, k): their indices
    log_kept: Array  # (n_queries, k): the log of the share of weight that each keeps

    @classmethod
    def own_rows(cls, points: Points, rows: Array) -> "LeftOut":
        """Each query leaves out the `own` weight of one row, or of k rows."""
        rows = rows.reshape(len(rows), -1)
        kept = np.maximum(points.weights[rows] - points.own[rows], 0)
        with np.errstate(divide="ignore"):
            return cls(rows, np.log(kept / points.weights[rows]))

    @classmethod
    def nothing(cls, n_queries: int) -> "LeftOut":
        return cls(np.zeros((n_queries, 1), dtype=np.intp), np.zeros((n_queries, 1)))

    def take(self, queries: Array | slice) -> "LeftOut":
        return LeftOut(self.kernels[queries], self.log_kept[queries])

    def in_block(self, is_there: Array, places: Array) -> "LeftOut":
        """For a sum over a block. Both arguments are shaped as `kernels` is.

        A kernel of another block becomes this block's first, and loses nothing.
        """
        return LeftOut(
            np.where(is_there, places, 0), np.where(is_there, self.log_kept, 0)
        )

    def within(self, start: int, stop: int) -> "LeftOut":
        """For the block of the kernels in this range."""
        is_there = (start <= self.kernels) & (self.kernels < stop)
        return self.in_block(is_there, self.kernels - start)

    def among(self, group: Array) -> "LeftOut":
        """For the block of the kernels with these sorted indices."""
        places = np.searchsorted(group, self.kernels).clip(max=len(group) - 1)
        return self.in_block(group[places] == self.kernels, places)


class Kernels(Protocol):
    def log_tiles(
        self, X: Array, left_out: LeftOut | None = None
    ) -> Iterator[tuple[Any, Array]]:
        """Yield some rows of X, and their log-terms of shape (rows, n_kernels)."""


@dataclass(frozen=True, eq=False)
class GaussianKernels:
    """Kernel j has the standard deviations `sizes[j] * h`.

    Its term at x is `weights[j] * exp(-|u|^2 / 2) / sizes[j]^d`, where u is the
    distance of x from the centre in those deviations.
    """

    centres: Array  # (n_kernels, d)
    weights: Array  # (n_kernels,)
    h: Array  # (d,)
    sizes: Array  # (n_kernels,); if they are one broadcast number, it is 1
    is_exact: bool  # to rounding; if not, a matrix product gives the distances

    @classmethod
    def of(
        cls,
        centres: Array,
        weights: Array,
        h: Array | float = 1.0,
        sizes: Array | None = None,
        is_exact: bool = False,
    ) -> "GaussianKernels":
        n_kernels, d = centres.shape
        sizes = np.broadcast_to(1.0, n_kernels) if sizes is None else sizes
        return cls(centres, weights, np.full(d, h), sizes, is_exact)

    def __len__(self) -> int:
        return len(self.centres)

    def take(self, kernels: Array) -> "GaussianKernels":
        picked = slice(len(kernels)) if is_uniform(self.sizes) else kernels
        return replace(
            self,
            centres=self.centres[kernels],
            weights=self.weights[kernels],
            sizes=self.sizes[picked],
        )

    @cached_property
    def log_heights(self) -> Array:
        """Each kernel's log-term at its own centre."""
        return np.log(self.weights) - len(self.h) * np.log(self.sizes)

    @cached_property
    def offsets(self) -> Array:
        """The standardised centres."""
        return self.standardised(self.centres)

    @cached_property
    def pulls(self) -> Array:
        """Shape (n_kernels, d + 1): 1 and the `offsets`, over the squared sizes."""
        return np.c_[np.ones(len(self)), self.offsets] / self.sizes[:, None] ** 2

    def standardised(self, X: Array) -> Array:
        """From the median centre, in units of h."""
        with np.errstate(over="ignore"):
            return ((X - self._origin) / self.h).clip(-MAX_MAGNITUDE, MAX_MAGNITUDE)

    def log_tiles(
        self,
        X: Array,
        left_out: LeftOut | None = None,
        added: tuple[Array, Array] | None = None,
        dtype: type = np.float64,
    ) -> Iterator[tuple[slice, Array]]:
        """Yield some rows of X, and their log-terms of shape (rows, n_kernels).

        `added` are two matrices, of shapes (n_queries, k) and (k, n_kernels), whose
        product is added to the log-terms. Single floats halve the time, and give them
        to about 0.001.
        """
        # Fewer queries would not pay for reading the kernels.
        size = max(TILE_SIZE // len(self), 16) * 8 // np.dtype(dtype).itemsize
        tiles = chunks(len(X), size)
        for rows, log_terms in self._whole_tiles(X, tiles, added, dtype):
            if left_out is not None:
                kernels, log_kept = left_out.take(rows)
                queries = np.arange(len(kernels))
                for k in range(kernels.shape[1]):
                    log_terms[queries, kernels[:, k]] += log_kept[:, k]
            yield rows, log_terms

    def _whole_tiles(
        self,
        X: Array,
        tiles: Iterator[slice],
        added: tuple[Array, Array] | None,
        dtype: type,
    ) -> Iterator[tuple[slice, Array]]:
        """As |x - c|^2 = |x|^2 - 2 x.c + |c|^2, BLAS can do most of the work."""

        def by_differences(rows: Array | slice) -> Array:
            log_terms = self._exact_log_terms(X[rows])
            return log_terms + added[0][rows] @ added[1] if added else log_terms

        if self.is_exact:
            yield from ((rows, by_differences(rows)) for rows in tiles)
            return
        Z = self.standardised(X)
        squares = np.vecdot(Z, Z)
        monomials = np.column_stack([Z, squares, np.ones(len(Z))])  # (n_queries, d + 2)
        coefficients = self._coefficients
        if added:
            monomials = np.hstack([monomials, added[0]])
            coefficients = np.vstack([coefficients, added[1]])
        radius = TRUSTED_RADIUS if dtype is np.float64 else _RADIUS_IN_SINGLES
        is_far = squares > (radius * self.sizes.min()) ** 2
        if dtype is not np.float64:
            monomials = monomials.clip(-1e15, 1e15).astype(dtype)
            coefficients = coefficients.clip(-1e20, 1e20).astype(dtype)
        has_far = is_far.any()
        for rows in tiles:
            log_terms = monomials[rows] @ coefficients
            if has_far and len(far := np.flatnonzero(is_far[rows])):
                log_terms[far] = by_differences(rows.start + far)
            yield rows, log_terms

    def _exact_log_terms(self, X: Array) -> Array:
        halves = cdist(X, self.centres, "sqeuclidean", w=0.5 / self.h**2)
        if not is_uniform(self.sizes):
            with np.errstate(over="ignore"):
                halves *= self.sizes**-2.0
        return np.subtract(self.log_heights, halves, out=halves)

    @cached_property
    def _origin(self) -> Array:
        middle = len(self) // 2
        return np.partition(self.centres, middle, axis=0)[middle]

    @cached_property
    def _coefficients(self) -> Array:
        """Shape (d + 2, n_kernels): each log-term as a polynomial in x and |x|^2."""
        C = self.offsets
        precisions = self.sizes**-2.0
        constants = self.log_heights - precisions * np.vecdot(C, C) / 2
        coefficients = np.empty((len(self.h) + 2, len(self)))
        coefficients[:-2] = C.T * precisions
        coefficients[-2] = -precisions / 2
        coefficients[-1] = constants
        return coefficients


def exponentiate(log_terms: Array, dtype: type = np.float64) -> tuple[Array, Array]:
    """The terms over the largest in their row, and the log of that largest one.

    This is the log-sum-exp trick. It overwrites `log_terms`. Single floats are several
    times as fast, and give a sum to 2e-7.
    """
    # A finite scale keeps a row without any weight from becoming NaN.
    log_scale = np.maximum(log_terms.max(axis=1), np.finfo(log_terms.dtype).min / 4)
    with np.errstate(over="ignore"), short_buffers():
        log_terms -= log_scale[:, None]
        terms: Array = log_terms.astype(dtype, copy=False)
    terms.clip(log_floor(dtype), 0, out=terms)  # three times as fast as np.maximum
    return np.exp(terms, out=terms), log_scale.astype(float)


def log_floor(dtype: type) -> float:
    """The least exponent of a term. No sum can tell such a term from 0.

    Subnormal floats are up to 60 times slower, and from here on even the product of two
    terms is a normal one.
    """
    return math.log(np.finfo(dtype).tiny) / 2


def pick(terms: Array, uniforms: Array) -> Array:
    """For each row a column, in proportion to its term, from a uniform draw."""
    ends = np.cumsum(terms, axis=1, dtype=float)
    return np.argmax(ends > uniforms * ends[:, -1:], axis=1)


# --------------------------------------------------------------------------------------
# What to make of a tile of Gaussian terms: totals, gradients, or any derivatives.
# Each function takes the kernels, the queries X of shape (n_queries, d), and a
# `LeftOut` or None. Derivatives are in units of h, and leave out the factor
# (2 pi)^(-d / 2).


Reduction: TypeAlias = Callable[[GaussianKernels, Array, LeftOut | None], ScaledSums]

_KEPT_FACTORS = 256  # tiles, which take 128 MiB


def totals(
    dtype: type,
    kernels: Kernels,
    X: Array,
    left_out: LeftOut | None,
) -> ScaledSums:
    result = ScaledSums.zeros(len(X), 1)
    for rows, log_terms in kernels.log_tiles(X, left_out):
        terms, result.log_scale[rows] = exponentiate(log_terms, dtype)
        result.mantissas[rows, 0] = row_sums(terms)
    return result


def totals_and_gradients(
    kernels: GaussianKernels, X: Array, left_out: LeftOut | None
) -> ScaledSums:
    """The total, then the slope along each feature, from weighted means of centres."""
    result = ScaledSums.zeros(len(X), 1 + X.shape[1])
    Z = kernels.standardised(X)
    for rows, log_terms in kernels.log_tiles(X, left_out):
        terms, result.log_scale[rows] = exponentiate(log_terms)
        result.mantissas[rows, 0] = row_sums(terms)
        sums = terms @ kernels.pulls  # (rows, d + 1)
        result.mantissas[rows, 1:] = sums[:, 1:] - sums[:, :1] * Z[rows]
    return result


def derivatives(
    wanted: Sequence[Partial],
    kernels: GaussianKernels,
    X: Array,
    left_out: LeftOut | None,
) -> ScaledSums:
    """Each derivative of a Gaussian is the Gaussian times a Hermite polynomial."""
    result = ScaledSums.zeros(len(X), len(wanted))
    columns = np.ascontiguousarray(kernels.centres.T)  # (d, n_kernels)
    sizes = kernels.sizes[0] if is_uniform(kernels.sizes) else kernels.sizes
    # For each partial, the features that it has a factor for, with their orders.
    needs = [[(k, r) for k, r in enumerate(partial) if r] for partial in wanted]
    for rows, log_terms in kernels.log_tiles(X, left_out):
        terms, log_scale = exponentiate(log_terms)
        result.log_scale[rows] = log_scale
        # The terms have a floor, which the polynomial of a far kernel must not lift.
        nearest = np.sqrt(2 * np.maximum(kernels.log_heights.max() - log_scale, 0))
        limit = nearest[:, None] + 40

        @lru_cache(_KEPT_FACTORS)
        def factor(k: int, r: int, rows: slice = rows, limit: Array = limit) -> Array:
            u = (columns[k] - X[rows, k, None]) / (kernels.h[k] * sizes)
            values = hermite(r, np.clip(u, -limit, limit, out=u))
            return np.multiply(values, sizes**-r, out=values)

        with np.errstate(over="ignore", invalid="ignore"):
            for sums, need in zip(result.mantissas.T, needs, strict=True):
                factors = [factor(k, r) for k, r in need]
                script = ",".join(["ij"] * (len(factors) + 1)) + "->i"
                sums[rows] = np.einsum(script, terms, *factors)
    return result


def totals_and_squares(
    kernels: GaussianKernels, X: Array, left_out: LeftOut | None
) -> ScaledSums:
    """The total, then for each feature the sum of the terms times (x - centre)^2 / h^2.

    Those are the total's derivatives by log h, for kernels of size 1.
    """
    result = ScaledSums.zeros(len(X), 1 + X.shape[1])
    columns = np.ascontiguousarray(kernels.centres.T)  # (d, n_kernels)
    for rows, log_terms in kernels.log_tiles(X, left_out):
        terms, result.log_scale[rows] = exponentiate(log_terms)
        result.mantissas[rows, 0] = row_sums(terms)
        for k, column in enumerate(columns):
            u = (X[rows, k, None] - column) / kernels.h[k]
            result.mantissas[rows, 1 + k] = np.einsum("ij,ij,ij->i", u, u, terms)
    return result
