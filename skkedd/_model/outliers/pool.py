"""A weighted mean of the log-densities of estimates, made fair to rows with gaps.

A log-density without a column is on another scale than one with it. So a gap counts as
the typical value does: it adds what that column adds to some ordinary rows, the probes.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from ..._arrays import chunks
from ..._data.points import Table
from ..._sums.table.tiles import LeftOut
from ..._typing import Array
from ..tabular.mixture import MixedComponents

_PATTERNS_AT_ONCE = 512


@dataclass(frozen=True, eq=False)
class View:
    """One estimate. Its first part has a kernel for each of the pool's rows."""

    parts: tuple[MixedComponents, ...]
    shares: Array
    weight: float = 1.0  # in the pool

    def log_density(
        self, X: Array, left_out: LeftOut | None, rest: Array | float
    ) -> Array:
        """`rest` is the kernels' weight that is not left out."""
        kernels, *others = self.parts
        logs = [kernels.log_density(X, left_out, is_rough=True) - np.log(rest)]
        logs += [part.log_density(X) for part in others]
        return logsumexp(logs, axis=0, b=self.shares[:, None]) if others else logs[0]


@dataclass(frozen=True, eq=False)
class Pool:
    views: tuple[View, ...]
    rows: Table  # those with a kernel, encoded, and with their gaps filled
    probes: Array  # indices of those rows

    def scores(self, X: Array, own: Array | None = None) -> Array:
        """`own` has the index of each row's own kernel, or -1. It is left out."""
        logs = self.log_density(X, own)
        if len(rows := np.flatnonzero(np.isnan(X).any(axis=1))):
            packed = np.packbits(np.isnan(X[rows]), axis=1)
            _, first, index = np.unique(packed, True, True, axis=0)
            logs[rows] += self._typical_gains(np.isnan(X[rows[first]]))[index.ravel()]
        return logs

    def rises(self, X: Array, own: Array | None, masks: Array) -> Array:
        """Shape (n_rows, n_masks): how a score rises if those entries are unknown."""
        whole = self.log_density(X, own)
        rises = np.zeros((len(X), len(masks)))
        for k, gain in enumerate(self._typical_gains(masks)):
            rest = self.log_density(np.where(masks[k], np.nan, X), own)
            is_known = ~np.isnan(X[:, masks[k]]).all(axis=1)
            rises[:, k] = is_known * (rest + gain - whole)
        return rises

    def log_density(self, X: Array, own: Array | None) -> Array:
        left_out = None
        rest: Array | float = 1.0
        if own is not None:
            left_out = LeftOut.own_rows(self.rows, np.maximum(own, 0))
            left_out.log_kept[own < 0] = 0
            rest = np.maximum(1 - self.rows.own[own] * (own >= 0), 1e-12)
        logs = [view.log_density(X, left_out, rest) for view in self.views]
        return np.array([view.weight for view in self.views]) @ logs

    def _typical_gains(self, masks: Array) -> Array:
        """For each mask, what its entries add to the probes' log-density on average."""
        probes = self.rows.X[self.probes]
        whole = self.log_density(probes, self.probes).mean()
        gains = np.empty(len(masks))
        for few in chunks(len(masks), _PATTERNS_AT_ONCE):
            X = np.where(masks[few, None], np.nan, probes)  # (masks, probes, columns)
            logs = self.log_density(np.concatenate(X), np.tile(self.probes, len(X)))
            gains[few] = whole - logs.reshape(len(X), -1).mean(axis=1)
        return gains
