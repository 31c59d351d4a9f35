"""The part of EM that learns the kernels of categorical columns."""

from typing import NamedTuple

import numpy as np

from ..._data.points import Table
from ..._sums.table.levels import Transitions
from ..._typing import Array

# With more levels, a table has too many entries to learn from the held-out rows.
_MOST_TABLED = 32
# Each row of a table starts from the simple kernel, with the weight of this many
# observations per level (benchmarks/tabular.py).
_PRIOR_PER_LEVEL = 1.0
# At the start a draw keeps half its levels, but no more than this many. Else a wide
# table would leave every row alone under its kernel, and EM nothing to learn from.
_FIRST_KEPT = 6
_RAKING_STEPS = 50  # of a few microseconds; shares then match to about 1e-4


class Labels(NamedTuple):
    """The categorical columns of some rows."""

    codes: Array  # (n_rows, c), with missing ones filled in
    is_known: Array  # (n_rows, c)
    shares: tuple[Array, ...]  # of each column's levels

    @classmethod
    def none(cls, n_rows: int) -> "Labels":
        return cls(np.empty((n_rows, 0), np.intp), np.empty((n_rows, 0), bool), ())

    def as_queries(self, rows: Array) -> Array:
        return np.where(self.is_known[rows], self.codes[rows], np.nan)

    def log_shares(self, rows: Array) -> Array:
        """The log-probability of each row's levels, if columns are independent."""
        total = np.zeros(len(rows))
        for k, shares in enumerate(self.shares):
            total += np.log(shares[self.codes[rows, k]]) * self.is_known[rows, k]
        return total

    def first_transitions(self) -> tuple[Transitions, ...]:
        stay = _FIRST_KEPT / max(len(self.shares), 2 * _FIRST_KEPT)
        simple = [Transitions(shares, stay) for shares in self.shares]
        return tuple(
            Transitions(each.shares, each.stay, each.simple_table())
            if len(each.shares) <= _MOST_TABLED
            else each
            for each in simple
        )


def best_transitions(
    old: tuple[Transitions, ...], held: Table, level_sums: Array, matches: Array
) -> tuple[Transitions, ...]:
    """The M-step. `held` has the codes of the held-out rows.

    Both sums are of a held-out row's responsibilities: `level_sums` over the kernels
    of each level, as `one_hot` lays them out, and `matches` over those of its own.
    """
    found = []
    n = held.effective_size
    for k, each in enumerate(old):
        rows = np.flatnonzero(~np.isnan(held.X[:, k]))
        codes = held.X[rows, k].astype(np.intp)
        weights = n * held.weights[rows]
        n_levels = len(each.shares)
        if each.table is None:
            same = np.bincount(codes, weights * matches[rows, k], n_levels)
            found.append(_simple_kernel(each, same, weights.sum()))
            continue
        sums, level_sums = np.hsplit(level_sums, [n_levels])
        # (n_levels, n_levels): observations by the kernel's level and by their own
        counts = (sums[rows].T * weights) @ np.eye(n_levels)[codes]
        simple = _simple_kernel(each, np.diag(counts), counts.sum())
        counts += _PRIOR_PER_LEVEL * n_levels * simple.simple_table()
        table = counts / counts.sum(axis=1, keepdims=True)
        found.append(Transitions(simple.shares, simple.stay, table))
    return tuple(found)


def _simple_kernel(old: Transitions, same: Array, total: float) -> Transitions:
    """`same` counts the observations of each level that a kernel of that level gave."""
    stayed = same @ (old.stay / (old.stay + (1 - old.stay) * old.shares))
    # Half an observation on each side keeps every level possible (Jeffreys' prior).
    return Transitions(old.shares, float(stayed + 0.5) / (total + 1))


def keeping_shares(each: Transitions, shares: Array) -> Transitions:
    """The nearest kernel whose draws have these shares, if its rows have them too.

    This is iterative proportional fitting (Deming and Stephan 1940).
    """
    if each.table is None:
        return Transitions(shares, each.stay)
    table = each.table
    for _ in range(_RAKING_STEPS):
        table = table * (shares / (shares @ table))
        table /= table.sum(axis=1, keepdims=True)
    return Transitions(shares, each.stay, table)


def level_shares(codes: Array, weights: Array, n_codes: list[int]) -> tuple[Array, ...]:
    """Those of each column, among the rows that have a level there."""
    found = []
    for column, count in zip(codes.T, n_codes, strict=True):
        is_known = ~np.isnan(column)
        totals = np.bincount(column[is_known].astype(np.intp), weights[is_known], count)
        found.append((totals / totals.sum()).clip(1e-300))
    return tuple(found)
