"""The pass over all rows, which sums up each patch and holds some rows out.

Each patch is summed in groups, by the lots of its rows. Group 0 is held out.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..._data.patches.moments import Moments
from ..._typing import Array
from .layout import Layout

N_GROUPS = 4  # the last has the weight that no lot moves


class Encoded(NamedTuple):
    """Some rows as the kernels see them, without gaps."""

    Y: Array  # (n_rows, d)
    codes: Array  # (n_rows, c)
    lots: Array  # (n_rows,): from 0 to 1
    own_shares: Array | float = 1.0  # of each row's weight, that which its lot moves


# From some of the user's rows, and a random generator.
Encoder: TypeAlias = Callable[[Any, np.random.Generator], Encoded]


class Gathered(NamedTuple):
    moments: Moments  # with the keys `N_GROUPS * patch + group`
    held: Array  # (n_held, d + c + 2): each row with its weight, and last its lot

    @staticmethod
    def merged(*parts: "Gathered") -> "Gathered":
        moments = Moments.merged([part.moments for part in parts])
        return Gathered(moments, _once_each(np.vstack([part.held for part in parts])))

    def patches(self, factors: tuple[float, ...]) -> Moments:
        """With the weight of each group multiplied by its factor, which may be 0."""
        keys, groups = np.divmod(self.moments.keys, N_GROUPS)
        by_entry = np.take(factors, groups)
        kept = np.flatnonzero(by_entry)
        return self.moments.take(kept).scaled(by_entry[kept]).regrouped(keys[kept])


def _once_each(held: Array) -> Array:
    return held[np.unique(held[:, -1], return_index=True)[1]]


@dataclass(frozen=True, eq=False)
class Gatherer:
    """All that a worker needs. It holds none of the table's rows."""

    encoder: Encoder
    layout: Layout
    cuts: Array  # the lots at which groups 1 and 2 begin

    def __call__(self, X: Any, weights: Array, rng: np.random.Generator) -> Gathered:
        return self.summed(self.encoder(X, rng), weights, rng)

    def summed(
        self, rows: Encoded, weights: Array, rng: np.random.Generator
    ) -> Gathered:
        firsts = N_GROUPS * self.layout.keys(rows.Y, rows.codes, rng)
        groups = np.searchsorted(self.cuts, rows.lots, "right")
        own = weights * rows.own_shares
        # A row with more than its own weight is entered twice.
        twice = np.flatnonzero(own < weights)
        moments = Moments.of_rows(
            np.r_[firsts + groups, firsts[twice] + N_GROUPS - 1],
            np.r_[own, (weights - own)[twice]],
            np.r_[rows.Y, rows.Y[twice]],
            np.r_[rows.codes, rows.codes[twice]],
            [len(places) for places in self.layout.metric.places],
        )
        columns = rows.Y, rows.codes, weights, rows.lots
        held = np.column_stack([each[groups == 0] for each in columns])
        return Gathered(moments, _once_each(held))
