"""From a large table, and the kernels of its pilot, to patches."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._data.patches.moments import Moments
from ..._data.points import Table
from ..._data.thinning import thinned_with_index
from ..._model.bandwidth import Bandwidth
from ..._model.parts import log_density_of_parts, shares_with_guard
from ..._model.tabular.mixture import MixedComponents
from ..._streaming.large import LargeTable
from ..._typing import Array, Order
from ..mixture.row_kernels import RowKernels
from ..mixture.search import KernelSearch
from .gathering import Encoded, Encoder, Gathered, Gatherer
from .layout import Layout, Metric
from .smoothing import Smoother, Smoothing, best_smoothing

_HELD_OUT = 3000  # rows, which tell scores apart that differ by about 0.005
_MOST_HELD_SHARE = 0.1
# In mean log-density. Single rows lead where near copies abound, as in panel data.
_CLEAR_LEAD = 0.02
_STAND_INS = 6000  # rows; with the patches they keep a pickle of ten columns under 5 MB
# Factors for the groups of `Gathered`.
_ALL = (1, 1, 1, 1)
_NOT_HELD = (0, 1, 1, 1)
WITHOUT_HALF = ((0, 0, 2, 1), (2, 2, 0, 1))  # that whose lots are low, and the other

# The log-density of the whole estimate at encoded rows, if it has these patches.
Scorer = Callable[[MixedComponents, Array], Array]


def guarded_scorer(guard: MixedComponents, n: float) -> Scorer:
    """For patches that stand for n observations, beside this guard."""
    shares = shares_with_guard(n)
    return lambda patches, X: log_density_of_parts((patches, guard), shares, X)


class PatchTask(NamedTuple):
    large: LargeTable
    encoder: Encoder
    kernels: RowKernels
    typical: Bandwidth
    scorer: Scorer | None  # without one, the smoothing is not tuned
    has_halves: bool = False  # whether the rows of each half are also summed apart


@dataclass(frozen=True, eq=False)
class PatchFit:
    task: PatchTask
    pilot: Encoded
    layout: Layout
    gathered: Gathered
    smoothing: Smoothing

    def smoother(self, factors: tuple[float, ...] = _ALL) -> Smoother:
        """`factors` are as for `Gathered.patches`."""
        patches = self.layout.within_limit(self.gathered.patches(factors))
        n = self.task.large.pilot.n / max(factors)
        families = self.layout.families(patches.keys)
        return Smoother(patches, families, self.task.kernels, self.task.typical, n)

    def components(self) -> MixedComponents:
        return self.smoother().components(self.smoothing)

    def stand_ins(self) -> tuple[Array, Array]:
        """The places in the pilot of the rows that stand for all, and their weights.

        They are a random sample, with a row for each patch, level and extreme it lacks.
        """
        Y, codes, *_ = self.pilot
        weights = self.task.large.pilot.shares
        few, index = thinned_with_index(Table(Y, weights, weights), _STAND_INS)
        kept = np.zeros(len(weights))
        keys = self.layout.keys(Y, codes, np.random.default_rng(0))
        for labels in (keys, *codes.T):
            values, firsts = np.unique(labels, return_index=True)
            lacking = firsts[~np.isin(values, labels[index])][:_STAND_INS]
            kept[lacking] = weights[lacking]
        extremes = np.r_[Y.argmin(axis=0), Y.argmax(axis=0)]
        kept[extremes] = weights[extremes]
        kept[index] = few.weights
        return np.flatnonzero(kept), kept[kept > 0]


def typical_kernel(search: KernelSearch, distinct: Table, order: Order) -> Bandwidth:
    """That which the stand-ins would have. Tests for valleys count those under it."""
    n = min(distinct.effective_size, _STAND_INS)
    return Bandwidth.of_matrix(search.rescaled(n, order).matrix)


def fit_patches(task: PatchTask) -> PatchFit | None:
    """None if a kernel on every row is allowed, affordable and clearly better."""
    large = task.large
    execution = large.execution
    rng = np.random.default_rng(0)
    pilot = task.encoder(large.pilot.X, rng)
    weights = large.pilot.shares
    share = min(_HELD_OUT / large.pilot.n_rows, _MOST_HELD_SHARE, pilot.lots.max())
    share = share if task.scorer else 0.0
    seen = np.flatnonzero(pilot.lots >= share)
    seen_rows = pilot.Y[seen], pilot.codes[seen], weights[seen] / weights[seen].sum()

    execution.report(f"Patches, step 1 of 3: cutting up to {large.most:,}")
    layout = Layout.of(Metric.of(task.kernels.parameters), *seen_rows, large.most)
    execution.report(f"Patches, step 2 of 3: summing {large.pilot.n_rows:,} rows")
    cuts = np.array([share, 0.5 if task.has_halves else 1.0])
    gatherer = Gatherer(task.encoder, layout, cuts)
    if large.pilot.is_whole:
        gathered = gatherer.summed(pilot, weights, rng)
    else:
        gathered = large.reduce(gatherer, Gathered.merged)
    fit = PatchFit(task, pilot, layout, gathered, Smoothing())
    if not task.scorer or not len(gathered.held):
        return fit

    execution.report("Patches, step 3 of 3: how much to smooth them")
    held = gathered.held
    trial = fit.smoother(_NOT_HELD)
    logs = partial(_held_out_logs, task.scorer, _scorable(held[:, :-2], trial.patches))
    shares = held[:, -2] / held[:, -2].sum()
    smoothing = best_smoothing(lambda s: shares @ logs(trial.components(s)))
    if large.may_keep_rows:
        single = task.kernels.components(*seen_rows)
        if _is_clear(logs(single) - logs(trial.components(smoothing)), shares):
            return None
    return replace(fit, smoothing=smoothing)


def _scorable(X: Array, patches: Moments) -> Array:
    """A level that only held-out rows have becomes a gap, as no kernel knows it."""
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
