"""Rows on a scale that makes the columns' tails comparable."""

from dataclasses import dataclass

import numpy as np

from ..._typing import Array
from ..columns.transformed import Column

_FARTHEST = 1e3  # in deviations, as for the rows that the kernels are fitted to


@dataclass(frozen=True, eq=False)
class NumberScale:
    """The mean of a value's normal score and of its transformed distance.

    The first evens out skew and the second keeps a far value far. Together they rank
    outliers better than either does (benchmarks/outliers.py).
    """

    knots: Array  # sorted values
    scores: Array  # the normal quantiles of their ranks
    column: Column
    fences: Array  # (2,): encoded values beyond which a value is far from the bulk

    def encode(self, x: Array) -> Array:
        far = self.column.encode(x).clip(-_FARTHEST, _FARTHEST)
        return (far + np.interp(x, self.knots, self.scores)) / 2

    def log_tails(self, encoded: Array) -> Array:
        """A normal tail beyond the fences. Far rows could else vouch for each other."""
        return -(np.nan_to_num(encoded - encoded.clip(*self.fences)) ** 2) / 2


@dataclass(frozen=True, eq=False)
class LevelCodes:
    """A level of one row is a gap in the sums, and then counts by its rarity."""

    levels: Array  # all that were seen, sorted
    codes: Array  # theirs among the kernels' levels, or NaN
    log_ratios: Array  # their chances over the typical one, and last an unseen level's

    @property
    def n_codes(self) -> int:
        return int(np.sum(~np.isnan(self.codes)))

    def encode(self, x: Array) -> tuple[Array, Array]:
        """The codes, and what each value adds to a score by itself."""
        places = np.searchsorted(self.levels, x)
        places[np.append(self.levels, np.nan)[places] != x] = len(self.levels)
        codes = np.append(self.codes, np.nan)[places]
        is_rare = np.isnan(codes) & ~np.isnan(x)
        return codes, is_rare * self.log_ratios[places]


@dataclass(frozen=True, eq=False)
class OutlierEncoding:
    """Both are by the column's index in the compact form of a row."""

    numbers: dict[int, NumberScale]
    labels: dict[int, LevelCodes]

    @property
    def owners(self) -> Array:
        """For each column of an encoded row, the one that it comes from."""
        return np.array([*self.numbers, *self.labels])

    def encode(self, values: Array) -> tuple[Array, Array]:
        """The numbers and then the codes, and what each adds to a score by itself."""
        X = np.empty(values.shape)
        log_factors = np.zeros(values.shape)
        for slot, (k, scale) in enumerate(self.numbers.items()):
            X[:, slot] = scale.encode(values[:, k])
            log_factors[:, slot] = scale.log_tails(X[:, slot])
        for slot, (k, codes) in enumerate(self.labels.items(), len(self.numbers)):
            X[:, slot], log_factors[:, slot] = codes.encode(values[:, k])
        return X, log_factors
