"""Gaussian kernels that each have a covariance of their own.

A log-term is a quadratic in the query. So a tile is one matrix product with the query's
(d + 1)(d + 2) / 2 monomials, and takes O(queries x kernels x d^2) time.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._core.arrays import TILE_SIZE, ScaledSums, chunks, row_sums
from ..._core.typing import Array, Partial
from ..execution import Execution, rows_per_task
from .tiles import MOST_IN_DOUBLES, TRUSTED_RADIUS, exponentiate

_KEPT_POLYNOMIALS = 256  # tiles, which take 128 MiB
_NEGLIGIBLE = 40.0  # a term whose log is this far below the largest changes no digit
_FARTHEST = 1e30  # in typical kernels; a tenth power of this is still a float


def with_some_width(covariances: Array) -> Array:
    """Rounding must not leave a very long Gaussian without any."""
    return covariances * (1 + 1e-10 * np.eye(covariances.shape[-1]))


@dataclass(frozen=True, eq=False)
class FullKernels:
    """Kernel j has the log-term `log_heights[j] - u' precisions[j] u / 2`.

    Here u is the offset from its centre. The origin lies among the centres, and a
    typical kernel is about round and of size 1.
    """

    centres: Array  # (n_kernels, d)
    log_heights: Array  # (n_kernels,)
    precisions: Array  # (n_kernels, d, d)

    @classmethod
    def of(cls, centres: Array, weights: Array, roots: Array) -> "FullKernels":
        """`roots` are the Cholesky factors of the covariances."""
        inverses = np.linalg.inv(roots)
        log_sizes = np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1)
        return cls(centres, np.log(weights) - log_sizes, inverses.mT @ inverses)

    def __len__(self) -> int:
        return len(self.centres)

    def take(self, kernels: Array) -> "FullKernels":
        return FullKernels(
            self.centres[kernels], self.log_heights[kernels], self.precisions[kernels]
        )

    def integrated(self, directions: Array, log_volume: float) -> "FullKernels":
        """Along some orthonormal directions, by the Schur complement of each.

        `log_volume` is what that adds to the log-term of a round kernel of size 1.
        """
        if not len(directions):
            return self
        precisions = self.precisions
        log_heights = self.log_heights + log_volume
        for direction in directions:
            products = precisions @ direction  # (n_kernels, d)
            along = products @ direction
            precisions = (
                precisions - products[:, :, None] * (products.T / along).T[:, None]
            )
            log_heights = log_heights - np.log(along) / 2
        centres = self.centres - self.centres @ directions.T @ directions
        return FullKernels(centres, log_heights, precisions)

    def log_tiles(
        self, X: Array, added: tuple[Array, Array] | None = None
    ) -> Iterator[tuple[slice, Array]]:
        """As for `GaussianKernels`."""
        X = X.clip(-_FARTHEST, _FARTHEST)
        padded = np.column_stack([X, np.ones(len(X))])
        first, second = np.triu_indices(padded.shape[1])
        extra, factors = added or (np.empty((len(X), 0)), np.empty((0, len(self))))
        coefficients = np.vstack([self.coefficients, factors])
        squares = np.vecdot(X, X)
        is_far = squares * self._sharpness.max() > TRUSTED_RADIUS**2
        # Fewer queries would not pay for reading the coefficients.
        for rows in chunks(len(X), max(TILE_SIZE // len(self), 32)):
            monomials = padded[rows, first] * padded[rows, second]
            log_terms = np.hstack([monomials, extra[rows]]) @ coefficients
            if len(far := np.flatnonzero(is_far[rows])):
                queries, kernels = self._doubtful(log_terms[far], squares[rows][far])
                queries = far[queries]
                exact = self._by_differences(X[rows][queries], kernels)
                exact += np.vecdot(extra[rows][queries], factors.T[kernels])
                log_terms[queries, kernels] = exact
            yield rows, log_terms

    def slopes(self, X: Array, k: int) -> Array:
        """Shape (n_queries, n_kernels): of each log-term, along feature k."""
        X = X.clip(-_FARTHEST, _FARTHEST)
        return self._slopes_at_origin[:, k] - X @ self.precisions[:, k].T

    def _doubtful(self, log_terms: Array, squares: Array) -> tuple[Array, ...]:
        """The pairs whose monomials lost digits, and whose terms could matter."""
        sizes = squares * self._sharpness.max()
        errors = np.finfo(float).eps * len(self.coefficients) * sizes
        least = log_terms.max(axis=1) - _NEGLIGIBLE - 2 * errors
        queries, kernels = np.nonzero(log_terms >= least[:, None])
        is_sharp = squares[queries] * self._sharpness[kernels] > TRUSTED_RADIUS**2
        return queries[is_sharp], kernels[is_sharp]

    def _by_differences(self, X: Array, kernels: Array) -> Array:
        """For each row, the log-term of one kernel."""
        squares = np.empty(len(X))
        for pairs in chunks(len(X), TILE_SIZE // X.shape[1] ** 2):
            offsets = X[pairs] - self.centres[kernels[pairs]]  # (n_pairs, d)
            precisions = self.precisions[kernels[pairs]]
            squares[pairs] = np.vecdot(np.vecdot(precisions, offsets[:, None]), offsets)
        return self.log_heights[kernels] - squares / 2

    @cached_property
    def _sharpness(self) -> Array:
        return np.diagonal(self.precisions, axis1=1, axis2=2).max(axis=1)

    @cached_property
    def _slopes_at_origin(self) -> Array:
        """Shape (n_kernels, d): the gradient of each log-term at the origin."""
        return np.vecdot(self.precisions, self.centres[:, None])

    @cached_property
    def coefficients(self) -> Array:
        """Shape (n_monomials, n_kernels), for the products of pairs from (x, 1)."""
        d = self.centres.shape[1]
        forms = np.empty((d + 1, d + 1, len(self)))
        forms[:d, :d] = -self.precisions.T
        forms[range(d), range(d)] /= 2  # the other products each occur twice
        forms[:d, d] = self._slopes_at_origin.T
        forms[d, d] = (
            self.log_heights - np.vecdot(self._slopes_at_origin, self.centres) / 2
        )
        return forms[np.triu_indices(d + 1)]


@dataclass(frozen=True, eq=False)
class FullSums:
    kernels: FullKernels
    execution: Execution

    def partials_at(self, X: Array, wanted: Sequence[Partial]) -> ScaledSums:
        """Derivatives of the mixture of normal densities."""
        parts = list(chunks(len(X), rows_per_task(len(X), len(self.kernels))))
        done = self.execution.map(self._task, [(X[rows], wanted) for rows in parts])
        result = ScaledSums.assembled((len(X), len(wanted)), parts, done)
        result.log_scale[:] -= X.shape[1] / 2 * math.log(2 * math.pi)
        return result

    def _task(self, X: Array, wanted: Sequence[Partial]) -> ScaledSums:
        result = ScaledSums.zeros(len(X), len(wanted))
        is_rough = (
            len(self.kernels) > MOST_IN_DOUBLES and self.execution.algorithm != "exact"
        )
        dtype = np.float32 if is_rough and not np.any(wanted) else np.float64
        for rows, log_terms in self.kernels.log_tiles(X):
            terms, result.log_scale[rows] = exponentiate(log_terms, dtype)
            tile = _Derivatives(self.kernels, X[rows], terms)
            with np.errstate(over="ignore", invalid="ignore"):
                for k, partial in enumerate(wanted):
                    features = tuple(j for j, r in enumerate(partial) for _ in range(r))
                    result.mantissas[rows, k] = row_sums(tile.along(features))
        return result


class _Derivatives:
    """Of a tile of terms, by the Hermite recurrence (Berkowitz and Garner 1970)."""

    def __init__(self, kernels: FullKernels, X: Array, terms: Array) -> None:
        self._kernels = kernels
        self._X = X
        self._known: dict[tuple[int, ...], Array] = {(): terms}

    def along(self, features: tuple[int, ...]) -> Array:
        """Shape (n_queries, n_kernels): along each of these features in turn."""
        if features in self._known:
            return self._known[features]
        k, *rest = features
        found = self._kernels.slopes(self._X, k) * self.along(tuple(rest))
        for place, other in enumerate(rest):
            lower = self.along((*rest[:place], *rest[place + 1 :]))
            found -= self._kernels.precisions[:, k, other] * lower
        if len(self._known) < _KEPT_POLYNOMIALS:
            self._known[features] = found
        return found
