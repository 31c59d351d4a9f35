"""The bandwidth as a change of coordinates, in which the kernel is a plain product."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from .._core.arrays import ScaledSums
from .._core.orders import as_tensor, check_tensor_size, partials
from .._core.typing import Array, Partial
from .._storage import stored_as


@stored_as("bandwidth")
@dataclass(frozen=True, eq=False)
class Bandwidth:
    """One bandwidth per feature, and for a full matrix also its correlations."""

    h: Array  # (d,)
    factor: Array | None = None  # (d, d): the Cholesky factor of the correlations
    is_auto: bool = False  # whether the default selector chose it

    @classmethod
    def of_matrix(cls, covariance: Array) -> "Bandwidth":
        h = np.sqrt(np.diag(covariance))
        if np.count_nonzero(covariance) == len(h):
            return cls(h)
        return cls(h, np.linalg.cholesky(covariance / h / h[:, None]))

    @property
    def root(self) -> Array:
        """The Cholesky factor of `matrix`."""
        return np.diag(self.h) if self.factor is None else self.h[:, None] * self.factor

    @property
    def matrix(self) -> Array:
        return self.root @ self.root.T

    @property
    def given_others(self) -> Array:
        """For each feature, the kernel's deviation if all the others are known."""
        return np.diag(np.linalg.inv(self.matrix)) ** -0.5

    def scaled(self, multiple: float) -> "Bandwidth":
        return Bandwidth(self.h * multiple, self.factor)

    def marginal(self, kept: Sequence[int]) -> "Bandwidth":
        if self.factor is None:
            return Bandwidth(self.h[list(kept)])
        root = self.factor[list(kept)]  # of the correlations, which cannot overflow
        correlations = Bandwidth.of_matrix(root @ root.T)
        return Bandwidth(self.h[list(kept)], correlations.factor)

    def conditional(
        self, kept: Sequence[int], given: Sequence[int]
    ) -> tuple["Bandwidth", Array]:
        """That of the kept features, and the slopes (given, kept) of its centre."""
        if self.factor is None or not len(kept):
            return self.marginal(kept), np.zeros((len(given), len(kept)))
        # With the given features first, the factor's last block is that of the rest.
        ordered = self.marginal([*given, *kept])
        root = np.eye(len(ordered.h)) if ordered.factor is None else ordered.factor
        m = len(given)
        slopes = np.linalg.solve(root[:m, :m].T, root[m:, :m].T)
        rest = Bandwidth.of_matrix(root[m:, m:] @ root[m:, m:].T)
        h_given, h_kept = np.split(ordered.h, [m])
        slopes = slopes * h_kept / h_given[:, None]
        return Bandwidth(h_kept * rest.h, rest.factor), slopes

    def whiten(self, offsets: Array) -> Array:
        """Rows of shape (n, d), in coordinates where the kernel is round, of size 1."""
        with np.errstate(over="ignore"):
            in_h = np.clip(offsets / self.h, -1e150, 1e150)
        return in_h if self.factor is None else in_h @ self._inverse_factor.T

    def colour(self, whitened: Array) -> Array:
        """The inverse of `whiten`."""
        return self.h * (whitened if self.factor is None else whitened @ self.factor.T)

    @property
    def log_shear(self) -> float:
        """How much correlations raise the log of the kernel's peak."""
        return 0.0 if self.factor is None else -np.log(np.diag(self.factor)).sum()

    def unwhiten(self, sums: ScaledSums, wanted: Sequence[Partial]) -> ScaledSums:
        """By the chain rule, from the `whitened_partials` to the wanted ones."""
        d = len(self.h)
        n_queries = len(sums.log_scale)
        result = ScaledSums.zeros(n_queries, len(wanted))
        start = 0
        for order in sorted(set(map(sum, wanted))):
            check_tensor_size(n_queries, order, d)
            stop = start + len(partials(order, d))
            # (n_queries, d, ..., d), with one axis for each derivative
            tensor = as_tensor(sums.mantissas[:, start:stop], order, d)
            start = stop
            for _ in range(order):
                tensor = np.tensordot(tensor, self._inverse_factor, (1, 0))
            for column, partial in zip(result.mantissas.T, wanted, strict=True):
                if sum(partial) == order:
                    column[:] = tensor[:, *np.repeat(np.arange(d), partial)]
        result.log_scale[:] = sums.log_scale + self.log_shear
        return result

    def whitened_partials(self, wanted: Sequence[Partial]) -> list[Partial]:
        """Whitening mixes the features, so a partial needs all others of its order."""
        orders = sorted(set(map(sum, wanted)))
        return [partial for order in orders for partial in partials(order, len(self.h))]

    @cached_property
    def _inverse_factor(self) -> Array:
        return solve_triangular(self.factor, np.eye(len(self.h)), lower=True)


def whitening_of(covariance: Array) -> Array:
    """W such that rows with this covariance become standard ones in `rows @ W`."""
    return np.linalg.inv(np.linalg.cholesky(covariance)).T
