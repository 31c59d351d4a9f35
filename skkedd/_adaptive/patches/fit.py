"""From a large table, and the kernels of its pilot, to patches."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..._core.typing import Array, Order, Random
from ..._data.points import Points
from ..._data.thinning import thinned_with_index
from ..._density.mixture.components import (
    MixedComponents,
    log_density_of_parts,
    shares_with_background,
)
from ...kernels._bandwidth import Bandwidth
from ..kernel_search import KernelSearch, RowKernels
from .large_table import LargeTable
from .layout import Layout, Metric
from .moments import Moments
from .smoothing import Smoother, Smoothing, best_smoothing

_HELD_OUT = 3000  # rows, which tell scores apart that differ by about 0.005
_MOST_HELD_SHARE = 0.1
# In mean log-density. Single rows lead where near copies abound, as in panel data.
_CLEAR_LEAD = 0.02
_CORESET_SIZE = (
    6000  # rows; with the patches they keep a pickle of ten columns under 5 MB
)

# The log-density of the whole estimate at encoded rows, if it has these patches.
Scorer = Callable[[MixedComponents, Array], Array]


def scorer_with_background(background: MixedComponents, n: float) -> Scorer:
    """For patches that stand for n observations, beside this background component."""
    shares = shares_with_background(n)
    return lambda patches, X: log_density_of_parts((patches, background), shares, X)


class PatchTask(NamedTuple):
    large: LargeTable
    encoder: Encoder
    kernels: RowKernels
    typical: Bandwidth
    scorer: Scorer | None  # without one, the smoothing is not tuned


@dataclass(frozen=True, eq=False)
class PatchFit:
    task: PatchTask
    pilot: Encoded
    layout: Layout
    gathered: Gathered
    smoothing: Smoothing

    def smoother(self, with_held: bool = True) -> Smoother:
        patches = self.layout.within_limit(self.gathered.patches(with_held))
        n = self.task.large.pilot.n
        families = self.layout.families(patches.keys)
        return Smoother(patches, families, self.task.kernels, self.task.typical, n)

    def components(self) -> MixedComponents:
        return self.smoother().components(self.smoothing)

    def coreset(self) -> tuple[Array, Array]:
        """The places in the pilot of the rows that stand for all, and their weights.

        They are a random sample, with a row for each patch, level and extreme it lacks.
        """
        Y, codes, *_ = self.pilot
        weights = self.task.large.pilot.shares
        few, index = thinned_with_index(Points(Y, weights, weights), _CORESET_SIZE)
        kept = np.zeros(len(weights))
        keys = self.layout.keys(Y, codes, np.random.default_rng(0))
        for labels in (keys, *codes.T):
            values, firsts = np.unique(labels, return_index=True)
            lacking = firsts[~np.isin(values, labels[index])][:_CORESET_SIZE]
            kept[lacking] = weights[lacking]
        extremes = np.r_[Y.argmin(axis=0), Y.argmax(axis=0)]
        kept[extremes] = weights[extremes]
        kept[index] = few.weights
        return np.flatnonzero(kept), kept[kept > 0]


def typical_kernel(search: KernelSearch, distinct: Points, order: Order) -> Bandwidth:
    """That of the coreset's rows. Tests for valleys count the rows under it."""
    n = min(distinct.effective_size, _CORESET_SIZE)
    return Bandwidth.of_matrix(search.rescaled(n, order).matrix)


def fit_patches(task: PatchTask) -> PatchFit | None:
    """None if a kernel on every row is allowed, affordable and clearly better."""
    large = task.large
    execution = large.execution
    rng = np.random.default_rng(0)
    pilot = task.encoder(large.pilot.X, rng)
    weights = large.pilot.shares
    share = min(_HELD_OUT / large.pilot.n_rows, _MOST_HELD_SHARE, pilot.fold_keys.max())
    share = share if task.scorer else 0.0
    seen = np.flatnonzero(pilot.fold_keys >= share)
    seen_rows = pilot.Y[seen], pilot.codes[seen], weights[seen] / weights[seen].sum()

    execution.report(f"Patches, step 1 of 3: cutting up to {large.most:,}")
    layout = Layout.of(Metric.of(task.kernels.parameters), *seen_rows, large.most)
    execution.report(f"Patches, step 2 of 3: summing {large.pilot.n_rows:,} rows")
    gatherer = Gatherer(task.encoder, layout, share)
    if large.pilot.is_whole:
        gathered = gatherer.summed(pilot, weights, rng)
    else:
        gathered = large.reduce(gatherer, Gathered.merged)
    fit = PatchFit(task, pilot, layout, gathered, Smoothing())
    if not task.scorer or not len(gathered.held):
        return fit

    execution.report("Patches, step 3 of 3: how much to smooth them")
    held = gathered.held
    trial = fit.smoother(with_held=False)
    logs = partial(_held_out_logs, task.scorer, _scorable(held[:, :-2], trial.patches))
    shares = held[:, -2] / held[:, -2].sum()
    smoothing = best_smoothing(lambda s: shares @ logs(trial.components(s)))
    if large.may_keep_rows:
        single = task.kernels.components(*seen_rows)
        if _is_clear(logs(single) - logs(trial.components(smoothing)), shares):
            return None
    return replace(fit, smoothing=smoothing)


def _scorable(X: Array, patches: Moments) -> Array:
    """A level that only held-out rows have becomes NaN, as no kernel knows it."""
    X = X.copy()
    d = patches.means.shape[1]
    for codes, totals in zip(X[:, d:].T, patches.levels, strict=True):
        codes[totals.sum(axis=0)[codes.astype(np.intp)] == 0] = np.nan
    return X


def _held_out_logs(scorer: Scorer, X: Array, components: MixedComponents) -> Array:
    logs = scorer(components, X)
    # One wild row, which no smoothing would reach, must not decide.
    return logs.clip(np.median(logs) - 100)


def _is_clear(leads: Array, shares: Array) -> bool:
    """Whether the mean lead matters, and is over two standard errors."""
    mean = shares @ leads
    return bool(mean > max(_CLEAR_LEAD, 2 * np.linalg.norm(shares * (leads - mean))))


# --------------------------------------------------------------------------------------
# The pass over all rows, which sums up each patch and holds some rows out.
# The rows with the lowest fold keys are held out, and are summed apart.


class Encoded(NamedTuple):
    """Some rows as the kernels see them, without missing values."""

    Y: Array  # (n_rows, d)
    codes: Array  # (n_rows, c)
    fold_keys: Array  # (n_rows,): from 0 to 1


# From some of the user's rows, and a random generator.
Encoder: TypeAlias = Callable[[Any, np.random.Generator], Encoded]


class Gathered(NamedTuple):
    moments: Moments  # with the keys `2 * patch`, plus 1 unless they are held out
    held: Array  # (n_held, d + c + 2): each row with its weight, and last its fold key

    @staticmethod
    def merged(*parts: Gathered) -> Gathered:
        moments = Moments.merged([part.moments for part in parts])
        return Gathered(moments, _once_each(np.vstack([part.held for part in parts])))

    def patches(self, with_held: bool) -> Moments:
        keys, is_seen = np.divmod(self.moments.keys, 2)
        kept = np.flatnonzero(is_seen | with_held)
        return self.moments.take(kept).regrouped(keys[kept])


def _once_each(held: Array) -> Array:
    return held[np.unique(held[:, -1], return_index=True)[1]]


@dataclass(frozen=True, eq=False)
class Gatherer:
    """All that a worker needs. It holds none of the table's rows."""

    encoder: Encoder
    layout: Layout
    held_share: float  # the fold key below which a row is held out

    def __call__(self, X: Any, weights: Array, rng: np.random.Generator) -> Gathered:
        return self.summed(self.encoder(X, rng), weights, rng)

    def summed(
        self, rows: Encoded, weights: Array, rng: np.random.Generator
    ) -> Gathered:
        is_seen = rows.fold_keys >= self.held_share
        moments = Moments.of_rows(
            2 * self.layout.keys(rows.Y, rows.codes, rng) + is_seen,
            weights,
            rows.Y,
            rows.codes,
            [len(places) for places in self.layout.metric.places],
        )
        columns = rows.Y, rows.codes, weights, rows.fold_keys
        held = np.column_stack([each[~is_seen] for each in columns])
        return Gathered(moments, _once_each(held))


def row_hashes(values: Array) -> Array:
    """From 0 to 1, by the mixing steps of SplitMix64 (Steele, Lea and Flood 2014)."""
    state = np.zeros(len(values), dtype=np.uint64)
    for column in values.T:
        # All missing values get the same bits, and adding 0 turns -0 into 0.
        bits = np.where(np.isnan(column), np.nan, column + 0.0).view(np.uint64)
        state += bits + np.uint64(0x9E3779B97F4A7C15)
        state = (state ^ (state >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
        state = (state ^ (state >> 27)) * np.uint64(0x94D049BB133111EB)
        state ^= state >> 31
    return (state >> 11) / 2.0**53


def draw_fold_keys(values: Array, are_copies: bool, rng: Random) -> Array:
    """Copies of one draw must not vouch for each other, but chance ties may."""
    return row_hashes(values) if are_copies else rng.random(len(values))
