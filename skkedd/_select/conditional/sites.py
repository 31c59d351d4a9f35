"""Rows with equal features, as the one observation that a Gaussian process needs."""

from typing import NamedTuple

import numpy as np

from ..._arrays import row_ranks
from ..._data.points import Table
from ..._typing import Array


class Sites(NamedTuple):
    values: Array  # (n_sites, n_columns)
    means: Array  # (n_sites, k): of the targets
    precisions: Array  # (n_sites,): weights, of which a typical observation has 1
    scatter: Array  # (n_sites,): the weighted squares of the targets about their means
    repeats: Array  # (n_sites,): the observations besides the first

    @classmethod
    def of(cls, rows: Table, targets: Array) -> tuple["Sites", Array]:
        """With the site of each row. `targets` has the shape (n_rows, k)."""
        index = row_ranks(rows.X)
        weights = rows.weights * rows.effective_size
        precisions = np.bincount(index, weights)
        values = np.empty((len(precisions), rows.n_features))
        values[index] = rows.X
        means = np.zeros((len(precisions), targets.shape[1]))
        np.add.at(means, index, targets * (weights / precisions[index])[:, None])
        offsets = targets - means[index]
        scatter = np.bincount(index, weights * np.vecdot(offsets, offsets))
        # Thinning keeps a common row whole, but lets it count for less.
        counts = np.minimum(np.bincount(index, rows.weights / rows.own), precisions)
        return cls(values, means, precisions, scatter, np.maximum(counts - 1, 0)), index

    def take(self, sites: Array | slice) -> "Sites":
        return Sites(*(field[sites] for field in self))
