"""What is kept of the rows of each patch. Summaries of disjoint rows merge exactly."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array, vstack

from ..._core.typing import Array


@dataclass(frozen=True, eq=False)
class Moments:
    keys: Array  # (n_patches,): sorted whole numbers, which name the patches
    weights: Array  # (n_patches,)
    means: Array  # (n_patches, d)
    scatters: Array  # (n_patches, d, d): covariances times weights
    levels: tuple[Any, ...]  # by column, sparse (n_patches, n_levels): their weights

    @classmethod
    def of_rows(
        cls, keys: Array, weights: Array, Y: Array, codes: Array, n_codes: Sequence[int]
    ) -> "Moments":
        """Each row has a key, d numbers in Y, and a level in each column of `codes`."""
        distinct, index = np.unique(keys, return_inverse=True)
        members = csr_array((weights, (index, np.arange(len(keys)))))
        totals = np.bincount(index, weights)
        means = members @ Y / totals[:, None]
        offsets = Y - means[index]
        scatters = np.empty((len(distinct), Y.shape[1], Y.shape[1]))
        for k, column in enumerate(offsets.T):
            scatters[:, k] = members @ (offsets * column[:, None])
        levels = tuple(
            csr_array((weights, (index, column)), (len(distinct), count))
            for column, count in zip(codes.T, n_codes, strict=True)
        )
        return cls(distinct, totals, means, scatters, levels)

    @staticmethod
    def merged(parts: Sequence["Moments"]) -> "Moments":
        keys, weights, means, scatters = (
            np.concatenate([getattr(part, name) for part in parts])
            for name in ("keys", "weights", "means", "scatters")
        )
        by_column = zip(*(part.levels for part in parts), strict=True)
        levels = tuple(vstack(tables, "csr") for tables in by_column)
        return Moments(keys, weights, means, scatters, levels).regrouped(keys)

    def __len__(self) -> int:
        return len(self.keys)

    @property
    def covariances(self) -> Array:
        return self.scatters / self.weights[:, None, None]

    def take(self, patches: Array) -> "Moments":
        arrays = self.keys, self.weights, self.means, self.scatters
        keys, weights, means, scatters = (each[patches] for each in arrays)
        levels = tuple(table[patches] for table in self.levels)
        return Moments(keys, weights, means, scatters, levels)

    def regrouped(self, keys: Array) -> "Moments":
        """Patches with equal keys become one (Chan, Golub and LeVeque 1983)."""
        no_codes = np.empty((len(self), 0))
        between = Moments.of_rows(keys, self.weights, self.means, no_codes, [])
        index = np.searchsorted(between.keys, keys)
        members = csr_array((np.ones(len(self)), (index, np.arange(len(self)))))
        within = members @ self.scatters.reshape(len(self), -1)
        scatters = between.scatters + within.reshape(between.scatters.shape)
        levels = tuple(members @ table for table in self.levels)
        return Moments(between.keys, between.weights, between.means, scatters, levels)
