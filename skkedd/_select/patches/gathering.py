"""The pass over all rows, which sums up each patch and holds some rows out."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..._data.patches.moments import Moments
from ..._typing import Array
from .layout import Layout


class Encoded(NamedTuple):
    """Some rows as the kernels see them, without gaps."""

    Y: Array  # (n_rows, d)
    codes: Array  # (n_rows, c)
    given: Array  # (n_rows, any): the values before anything random was added

    def take(self, rows: Array) -> "Encoded":
        return Encoded(*(each[rows] for each in self))


# From some of the user's rows, and a random generator.
Encoder: TypeAlias = Callable[[Any, np.random.Generator], Encoded]


class Gathered(NamedTuple):
    fitted: Moments  # a key here is twice that of the patch, and 1 more if held out
    held: Array  # (n_held, d + c + 2): each row with its weight, and last its lot

    @staticmethod
    def merged(*parts: "Gathered") -> "Gathered":
        fitted = Moments.merged([part.fitted for part in parts])
        return Gathered(fitted, _once_each(np.vstack([part.held for part in parts])))


def _once_each(held: Array) -> Array:
    return held[np.unique(held[:, -1], return_index=True)[1]]


@dataclass(frozen=True, eq=False)
class HoldOut:
    """Each row draws a lot from 0 to 1, and is held out if that is below `share`."""

    share: float
    # If equal rows are copies of one draw, they must not vouch for each other.
    keeps_copies_together: bool

    def lots(self, rows: Encoded, rng: np.random.Generator) -> Array:
        if not self.keeps_copies_together:
            return rng.random(len(rows.given))
        # A hash of the row, by the mixing steps of SplitMix64 (Steele and others 2014).
        state = np.zeros(len(rows.given), dtype=np.uint64)
        for column in (rows.given + 0.0).T:  # adding 0 turns -0 into 0
            state += column.view(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
            state = (state ^ (state >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
            state = (state ^ (state >> 27)) * np.uint64(0x94D049BB133111EB)
            state ^= state >> 31
        return state / 2.0**64


@dataclass(frozen=True, eq=False)
class Gatherer:
    """All that a worker needs. It holds none of the table's rows."""

    encoder: Encoder
    layout: Layout
    hold_out: HoldOut

    def __call__(self, X: Any, weights: Array, rng: np.random.Generator) -> Gathered:
        rows = self.encoder(X, rng)
        return self.summed(rows, weights, self.hold_out.lots(rows, rng))

    def summed(self, rows: Encoded, weights: Array, lots: Array) -> Gathered:
        is_held = lots < self.hold_out.share
        keys = 2 * self.layout.keys(rows.Y, rows.codes) + is_held
        n_codes = [len(places) for places in self.layout.metric.places]
        fitted = Moments.of_rows(keys, weights, rows.Y, rows.codes, n_codes)
        columns = rows.Y, rows.codes, weights, lots
        held = np.column_stack([each[is_held] for each in columns])
        return Gathered(fitted, _once_each(held))
