"""The outcomes of the rows near a query, by the weights of Nadaraya and Watson."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._arrays import run_starts
from ..._sums.table.tiles import GaussianKernels, LeftOut, exponentiate
from ..._typing import Array


@dataclass(frozen=True, eq=False)
class Neighbours:
    """Rows with a Gaussian kernel over their features, sorted by their outcomes."""

    factors: Array  # (p,): one over each feature's bandwidth, or 0 if it is unused
    centres: Array  # (n_rows, n_used): the features times their factors
    weights: Array  # (n_rows,), which sum to 1
    outcomes: Array  # (n_rows,): indices, of which all occur
    pooled: float  # the share of an estimate that comes from all rows alike

    def chances(self, Z: Array, left_out: LeftOut | None = None) -> Array:
        """Shape (n_queries, n_outcomes), for queries with the features Z."""
        starts = run_starts(self.outcomes)
        local = np.empty((len(Z), len(starts)))
        for rows, terms in self._terms(Z, left_out):
            local[rows] = np.add.reduceat(terms, starts, axis=1)
        return self._with_pool(local, np.add.reduceat(self.weights, starts))

    def row_weights(self, Z: Array) -> Array:
        """Shape (n_queries, n_rows)."""
        local = np.vstack([terms for _, terms in self._terms(Z, None)])
        return self._with_pool(local, self.weights)

    def _with_pool(self, local: Array, overall: Array) -> Array:
        local /= local.sum(axis=1, keepdims=True)
        return (1 - self.pooled) * local + self.pooled * overall

    def _terms(
        self, Z: Array, left_out: LeftOut | None
    ) -> Iterator[tuple[slice, Array]]:
        queries = (Z * self.factors)[:, self.factors > 0]
        for rows, log_terms in self._kernels.log_tiles(queries, left_out):
            yield rows, exponentiate(log_terms)[0]

    @cached_property
    def _kernels(self) -> GaussianKernels:
        return GaussianKernels.of(self.centres, self.weights)
