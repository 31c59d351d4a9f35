"""The detector's score of a row, and of each of its cells."""

from dataclasses import dataclass

import numpy as np

from ..._arrays import QUERIES_AT_ONCE, chunks
from ..._typing import Array
from .encoding import OutlierEncoding
from .pool import Pool


@dataclass(frozen=True, eq=False)
class OutlierModel:
    """Its methods take rows in compact form, and `own` as a `Pool` does."""

    encoding: OutlierEncoding
    pool: Pool

    def scores(self, values: Array, own: Array | None = None) -> Array:
        scores = np.empty(len(values))
        self.pool.estimates.announce(len(values))
        for rows in chunks(len(values), QUERIES_AT_ONCE):
            X, log_factors = self.encoding.encode(values[rows])
            scores[rows] = self.pool.scores(X, None if own is None else own[rows])
            scores[rows] += log_factors.sum(axis=1)
        # So that a score is about a log-density in the units of the data.
        units = [each.column.scale for each in self.encoding.numbers.values()]
        return scores - np.log(units).sum()

    def surprises(self, values: Array, own: Array | None = None) -> Array:
        X, log_factors = self.encoding.encode(values)
        self.pool.estimates.announce(len(values) * (X.shape[1] + 1))
        masks = np.eye(X.shape[1], dtype=bool)
        result = np.empty(values.shape)
        result[:, self.encoding.owners] = self.pool.rises(X, own, masks) - log_factors
        return result
