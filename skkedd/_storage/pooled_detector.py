"""The default detector of format 3: a weighted mean of several log-densities.

No fit makes these any more, but a stored detector must keep its scores.
"""

from dataclasses import dataclass

import numpy as np

from .._core.arrays import QUERIES_AT_ONCE, chunks, unique_rows
from .._core.typing import Array
from .._data.points import Points
from .._density.mixture.components import MixedComponents
from .._sums.multivariate.tiles import LeftOut
from .._tables.outliers.encoding import LevelCodes, NumberScale
from .._tables.outliers.plain import ProbedDensity, without_own_kernels
from . import stored_as


@stored_as("pool member")
@dataclass(frozen=True, eq=False)
class PoolMember:
    """One estimate: its kernels, and perhaps a background component."""

    parts: tuple[MixedComponents, ...]
    shares: Array
    weight: float = 1.0  # in the pool
    is_rough: bool = False  # whether to sum in single floats

    def log_density(
        self, X: Array, left_out: LeftOut | None = None, rest: Array | float = 1.0
    ) -> Array:
        """`rest` is the kernels' weight that is not left out."""
        kernels, *others = self.parts
        logs = [kernels.log_density(X, left_out, self.is_rough) - np.log(rest)]
        logs += [part.log_density(X) for part in others]
        by_part = np.add(logs, np.log(self.shares)[:, None])
        return self.weight * np.logaddexp.reduce(by_part)


@stored_as("single rows")
@dataclass(frozen=True, eq=False)
class SingleRows:
    """Members with a kernel for each row. A row's `own` is the index of its kernel."""

    members: tuple[PoolMember, ...]
    rows: Points  # their weights

    def announce(self, n_queries: int) -> None:
        execution = self.members[0].parts[0].numbers.execution
        execution.announce(n_queries, len(self.rows), len(self.members))

    def log_density(self, X: Array, own: Array | None) -> Array:
        left_out, rest = without_own_kernels(self.rows, own)
        by_member = [member.log_density(X, left_out, rest) for member in self.members]
        return np.sum(by_member, axis=0)


@stored_as("halves")
@dataclass(frozen=True, eq=False)
class Halves:
    """Members made of patches, for each half of the rows. `own` is a row's half.

    A row cannot be taken out of a shared kernel. So each half is scored by the patches
    of the other one, which is cross-fitting, and a new row gets the mean of both.
    """

    without: tuple[tuple[PoolMember, ...], ...]  # by the half that they lack

    def announce(self, n_queries: int) -> None:
        """Patches take linear time, which needs no notice."""

    def log_density(self, X: Array, own: Array | None) -> Array:
        own = np.full(len(X), -1) if own is None else own
        logs = np.zeros(len(X))
        for half, members in enumerate(self.without):
            if len(rows := np.flatnonzero(own != 1 - half)):
                by_member = [member.log_density(X[rows]) for member in members]
                logs[rows] += np.sum(by_member, axis=0)
        return np.where(own < 0, logs / 2, logs)


@stored_as("pool")
@dataclass(frozen=True, eq=False)
class Pool:
    """The fields are as in `ProbedDensity`."""

    estimates: SingleRows | Halves
    probes: Array
    own_of_probes: Array

    @property
    def probed(self) -> ProbedDensity:
        return ProbedDensity(
            self.estimates.log_density, self.probes, self.own_of_probes
        )

    def scores(self, X: Array, own: Array | None = None) -> Array:
        logs = self.estimates.log_density(X, own)
        if len(rows := np.flatnonzero(np.isnan(X).any(axis=1))):
            packed = np.packbits(np.isnan(X[rows]), axis=1)
            first, index = unique_rows(packed)
            logs[rows] += self.probed.typical_gains(np.isnan(X[rows[first]]))[index]
        return logs


@stored_as("pooled level codes")
@dataclass(frozen=True, eq=False)
class PooledLevelCodes(LevelCodes):
    codes: Array


@stored_as("outlier encoding")
@dataclass(frozen=True, eq=False)
class PoolEncoding:
    """Both are by the column's index in the ordinal encoding of a row."""

    numbers: dict[int, NumberScale]
    labels: dict[int, PooledLevelCodes]

    def encode(self, values: Array) -> tuple[Array, Array]:
        """The numbers and then the codes, and what each adds to a score by itself.

        That is a normal tail beyond the fences, or the rarity of a level without code.
        """
        X = np.empty(values.shape)
        log_factors = np.zeros(values.shape)
        for slot, (k, scale) in enumerate(self.numbers.items()):
            X[:, slot] = scale.encode(values[:, k])
            beyond = np.nan_to_num(X[:, slot] - X[:, slot].clip(*scale.fences))
            log_factors[:, slot] = -(beyond**2) / 2
        for slot, (k, labels) in enumerate(self.labels.items(), len(self.numbers)):
            places = labels.places(values[:, k])
            X[:, slot] = np.append(labels.codes, np.nan)[places]
            is_rare = np.isnan(X[:, slot]) & ~np.isnan(values[:, k])
            log_factors[:, slot] = is_rare * labels.log_ratios[places]
        return X, log_factors


@stored_as("outlier model")
@dataclass(frozen=True, eq=False)
class PooledModel:
    """Its methods take rows in ordinal encoding, and `own` as a `Pool` does."""

    encoding: PoolEncoding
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

    def surprises(self, values: Array, own: Array | None, offset: float) -> Array:
        X, log_factors = self.encoding.encode(values)
        self.pool.estimates.announce(len(values) * (X.shape[1] + 1))
        masks = np.eye(X.shape[1], dtype=bool)
        result = np.empty(values.shape)
        owners = [*self.encoding.numbers, *self.encoding.labels]
        result[:, owners] = self.pool.probed.rises(X, own, masks) - log_factors
        return result
