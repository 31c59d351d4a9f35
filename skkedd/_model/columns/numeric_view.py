"""A table as it comes, as the matrix of numbers that a plain estimate needs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._arrays import TILE_SIZE, chunks
from ..._typing import Array, Random
from .features import Features, Inputs

_PENALTY = 1e9  # a squared distance, for a donor that lacks a wanted value


@dataclass(frozen=True, eq=False)
class NumericView:
    """Numbers keep their units, and a label becomes a 0/1 column for each level.

    A gap takes the value of the nearest training row, as in hot-deck imputation
    (Andridge and Little 2010). A mean would put the row between clusters.
    """

    features: Features
    owners: Array  # (d,): for each column of the matrix, its index in the features
    levels: Array  # (d,): the value that it flags, or NaN if it is the number itself
    donors: Array  # (m, n_columns): rows in compact form
    # (3, n_columns): for minus infinity, a gap that no donor fills, and infinity
    stand_ins: Array

    @property
    def places(self) -> Array:
        """For each column of the matrix, its place in the user's table."""
        return np.array(list(self.features.columns))[self.owners]

    def matrix(self, values: Array, rng: Random | None = None) -> Array:
        """With `rng`, donors that are equally near are picked at random."""
        X = values[:, self.owners]
        if len(rows := np.flatnonzero(~np.isfinite(X).all(axis=1))):
            X[rows] = self._completed(values[rows], rng)[:, self.owners]
        is_flag = ~np.isnan(self.levels)
        X[:, is_flag] = X[:, is_flag] == self.levels[is_flag]
        return X

    def by_column(self, values: Array, n_columns: int) -> Array:
        """The last axis becomes the user's columns, with NaN for those not in view.

        A label gets the entry of its last level, which for a boolean is True.
        """
        result = np.full((*values.shape[:-1], n_columns), np.nan)
        result[..., self.places] = values
        return result

    def _completed(self, values: Array, rng: Random | None) -> Array:
        parts = chunks(len(values), max(4 * TILE_SIZE // len(self.donors), 16))
        nearest = np.concatenate([self._nearest(values[rows], rng) for rows in parts])
        filled = np.where(np.isnan(values), self.donors[nearest], values)
        kinds = filled == -np.inf, np.isnan(filled), filled == np.inf
        return np.select(kinds, list(self.stand_ins), filled)

    def _nearest(self, values: Array, rng: Random | None) -> Array:
        """By the values that a row has. A donor's gap counts as one deviation."""
        rows = self.features.expand(values)
        donors = self._donor_inputs
        is_known = ~rows.gaps[:, self.features.owners]  # (n_rows, p)
        squares = (
            is_known @ donors.near.T**2 - 2 * (rows.near * is_known) @ donors.near.T
        )
        squares += np.where(np.isnan(values), _PENALTY, 1) @ np.isnan(self.donors).T
        squares = squares.round(6)  # so that rounding errors break no ties
        if rng is not None:
            squares += 5e-7 * rng.random(squares.shape)
        return squares.argmin(axis=1)

    @cached_property
    def _donor_inputs(self) -> Inputs:
        return self.features.expand(self.donors)
