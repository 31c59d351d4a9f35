"""Scores and surprises from a plain kernel sum, which any bandwidth but "auto" gives.

A log-density without a column is on another scale than one with it. So a missing value
counts as the typical value does: it adds what that column adds to some ordinary rows,
the probes.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._core.arrays import chunks
from ..._core.typing import Array
from ..._data.points import Points, SortedPoints
from ..._data.thinning import thinned_with_index
from ..._density.mixture.components import MixedComponents
from ..._density.plain import PlainEstimate
from ..._sums.multivariate.tiles import LeftOut
from ..columns.numeric_view import NumericView

_PATTERNS_AT_ONCE = 512
_N_PROBES = 32  # rows, which give the effect of a missing value to about 0.1


# Subtracting a row's own kernel costs under a digit while it is at most this share.
_MOST_OWN = 0.8

# From rows, and for each the kernel to leave out or -1, to their log-densities.
LogDensity: TypeAlias = Callable[[Array, Array | None], Array]


class PlainModel(NamedTuple):
    """Its methods take rows in ordinal encoding."""

    estimate: PlainEstimate
    view: NumericView

    def scores(self, values: Array) -> Array:
        return self.estimate.log_density(self.view.matrix(values))

    def surprises(self, values: Array, own: Array | None, offset: float) -> Array:
        """Shape (n_rows, n_columns): how each score rises if that cell is missing."""
        components = self.estimate.distinct_components
        draws = components.points
        kernels = MixedComponents(components, np.empty((len(draws), 0), np.intp), ())

        def log_density(X: Array, own: Array | None) -> Array:
            left_out, rest = without_own_kernels(draws, own)
            return kernels.log_density(X, left_out) - np.log(rest)

        density = ProbedDensity.of(log_density, draws, np.arange(len(draws)))
        masks = self.view.owners == np.arange(values.shape[1])[:, None]
        X = self.view.matrix(values).clip(-1e100, 1e100)
        return density.rises(X, own, masks) * ~np.isnan(values)


def left_out_log_densities(estimate: PlainEstimate, draws: SortedPoints) -> Array:
    """The log-density at each distinct row, without that row's own draw."""
    bandwidth = estimate.bandwidth
    log_peak = (
        estimate.log_kernel_peak + bandwidth.log_shear - np.log(bandwidth.h).sum()
    )
    log_totals = np.empty(len(draws))
    redo = np.arange(len(draws))
    if estimate.n_features <= 2:
        # A grid takes linear time, but cannot leave a kernel out. So subtract it.
        log_totals = estimate.log_density(draws.X) - log_peak
        own_shares = np.exp(np.log(draws.own) - log_totals)
        log_totals += np.log1p(-np.minimum(own_shares, _MOST_OWN))
        redo = np.flatnonzero(own_shares > _MOST_OWN)
    if len(redo):
        left_out = LeftOut.own_rows(draws, redo)
        log_totals[redo] = estimate.components.left_out_log_totals(left_out)
    return log_totals + log_peak - np.log1p(-draws.own)


def without_own_kernels(
    rows: Points, own: Array | None
) -> tuple[LeftOut | None, Array | float]:
    """What each query leaves out, and the weight of the kernels that remain."""
    if own is None:
        return None, 1.0
    left_out = LeftOut.own_rows(rows, np.maximum(own, 0))
    left_out.log_kept[own < 0] = 0
    return left_out, np.maximum(1 - rows.own[own] * (own >= 0), 1e-12)


@dataclass(frozen=True, eq=False)
class ProbedDensity:
    """`own` says what to leave out for each training row, and is -1 for a new one."""

    log_density: LogDensity
    probes: Array  # ordinary rows, encoded and with their missing values filled
    own_of_probes: Array

    @classmethod
    def of(cls, log_density: LogDensity, rows: Points, own: Array) -> "ProbedDensity":
        """The probes are spread evenly over the scores, but for the lowest tenth."""
        few, index = thinned_with_index(rows, 32 * _N_PROBES)
        scores = log_density(few.X, own[index])
        order = np.argsort(scores.round(6), kind="stable")
        ranked = few.take(order).divided_by(few.weights.sum())
        places = ranked.index_at(0.1 + 0.9 * (np.arange(_N_PROBES) + 0.5) / _N_PROBES)
        chosen = index[order[places]]
        return cls(log_density, rows.X[chosen], own[chosen])

    def rises(self, X: Array, own: Array | None, masks: Array) -> Array:
        """Shape (n_rows, n_masks): how a score rises if those entries are unknown."""
        whole = self.log_density(X, own)
        rises = np.zeros((len(X), len(masks)))
        for k, gain in enumerate(self.typical_gains(masks)):
            rest = self.log_density(np.where(masks[k], np.nan, X), own)
            is_known = ~np.isnan(X[:, masks[k]]).all(axis=1)
            rises[:, k] = is_known * (rest + gain - whole)
        return rises

    def typical_gains(self, masks: Array) -> Array:
        """For each mask, what its entries add to the probes' log-density on average."""
        probes = self.probes
        whole = self.log_density(probes, self.own_of_probes).mean()
        gains = np.empty(len(masks))
        for few in chunks(len(masks), _PATTERNS_AT_ONCE):
            X = np.where(masks[few, None], np.nan, probes)  # (masks, probes, columns)
            own = np.tile(self.own_of_probes, len(X))
            logs = self.log_density(np.concatenate(X), own)
            gains[few] = whole - logs.reshape(len(X), -1).mean(axis=1)
        return gains
