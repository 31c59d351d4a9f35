"""The kernels of categorical columns: for each component, the chance of each level.

A component has a code in each such column. That of a row is its level, and that of a
patch of rows is its own index.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from scipy.sparse import csr_array

from ..._typing import Array, Random


@dataclass(frozen=True, eq=False)
class Transitions:
    """The kernel of one categorical column: from a row's level to that of a draw.

    A draw keeps the level with the chance `stay`, or else takes one by the `shares`
    (Aitchison and Aitken 1976). With few levels, a full table takes the place of that.
    """

    shares: Array  # (n_levels,)
    stay: float
    table: Array | None = None  # (n_codes, n_levels), whose rows sum to 1

    @property
    def moved_share(self) -> float:
        """Of the draws, those that take a level by the `shares`."""
        return 1 - self.stay

    def simple_table(self) -> Array:
        """The table that `stay` and `shares` imply."""
        return self.stay * np.eye(len(self.shares)) + (1 - self.stay) * self.shares

    def shares_of_draws(self, codes: Array, weights: Array) -> Array:
        """From kernels with these codes and weights."""
        if self.table is not None:
            return np.bincount(codes, weights, len(self.table)) @ self.table
        own = np.bincount(codes, weights, len(self.shares))
        return self.stay * own + (1 - self.stay) * self.shares

    def chance_of(self, levels: Array, codes: Array) -> Array:
        """For kernels with these codes, that of drawing any of the `levels`, a mask."""
        if self.table is not None:
            return (self.table @ levels)[codes]
        return self.stay * levels[codes] + (1 - self.stay) * (self.shares @ levels)

    def draw(self, codes: Array, rng: Random) -> Array:
        uniforms = rng.uniform(size=len(codes))
        if self.table is not None:
            ends = np.cumsum(self.table, axis=1)[:, :-1]
            return np.sum(uniforms[:, None] >= ends[codes], axis=1)
        fresh = np.searchsorted(np.cumsum(self.shares)[:-1], uniforms, "right")
        return np.where(rng.uniform(size=len(codes)) < self.stay, codes, fresh)

    def add_log_chances(self, levels: Array, codes: Array, log_terms: Array) -> None:
        """To a tile of queries with these levels by kernels with these codes.

        It is for a column without a table, as `log_tables` serves the others.
        """
        is_known = ~np.isnan(levels)
        shares = self.shares[np.where(is_known, levels, 0).astype(np.intp)]
        moved = np.where(is_known, (1 - self.stay) * shares, 1)[:, None]
        log_terms += np.log(moved)
        is_same = levels[:, None] == codes
        np.add(log_terms, np.log1p(self.stay / moved), out=log_terms, where=is_same)


@dataclass(frozen=True, eq=False)
class SparseLevels:
    """Its methods are those of `Transitions`, for patches and a column of many levels.

    A patch gives a few levels a chance of their own, and the rest goes by the `shares`.
    """

    shares: Array  # (n_levels,)
    levels: Array  # (n_patches, m)
    chances: Array  # (n_patches, m), of those levels

    table = None

    @property
    def moved_share(self) -> float:
        return float(self._rest.mean())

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


LevelKernel: TypeAlias = Transitions | SparseLevels


def log_tables(codes: Array, transitions: tuple[LevelKernel, ...]) -> Array:
    """Shape (k, n_kernels): its product with `one_hot` gives the log-chances."""
    pairs = zip(codes.T, transitions, strict=True)
    tables = [np.log(t.table).T[:, own] for own, t in pairs if t.table is not None]
    return np.vstack([np.empty((0, len(codes))), *tables])


def one_hot(codes: Array, transitions: tuple[LevelKernel, ...]) -> Array:
    """The levels of the columns that have a table, side by side. NaN has no level."""
    blocks = [
        column[:, None] == np.arange(len(each.shares))
        for column, each in zip(codes.T, transitions, strict=True)
        if each.table is not None
    ]
    return np.hstack([np.empty((len(codes), 0)), *blocks])
