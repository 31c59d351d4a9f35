"""From a large table, and the kernels of its pilot, to patches."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._data.patches.moments import Moments
from ..._data.points import Table
from ..._data.thinning import thinned_with_index
from ..._model.bandwidth import Bandwidth
from ..._model.tabular.mixture import MixedComponents
from ..._streaming.large import LargeTable
from ..._typing import Array, Order
from ..table.kernel_search import KernelSearch
from ..table.row_kernels import RowKernels
from .gathering import Encoded, Encoder, Gathered, Gatherer, HoldOut
from .layout import Layout, Metric
from .smoothing import Smoother, Smoothing, best_smoothing

_HELD_OUT = 3000  # rows, which tell scores apart that differ by about 0.005
_MOST_HELD_SHARE = 0.1
# In mean log-density. Single rows lead where near copies abound, as in panel data.
_CLEAR_LEAD = 0.02
_STAND_INS = 6000  # rows; with the patches they keep a pickle of ten columns under 5 MB

# The log-density of the whole estimate at encoded rows, if it has these patches.
Scorer = Callable[[MixedComponents, Array], Array]


class PatchFit(NamedTuple):
    components: MixedComponents
    # The rows that stand for the table: their places in the pilot, and their weights.
    stand_ins: Array
    weights: Array


class PatchTask(NamedTuple):
    large: LargeTable
    encoder: Encoder
    kernels: RowKernels
    typical: Bandwidth
    untied_share: float  # of the pilot's rows
    scorer: Scorer | None  # without one, the smoothing is not tuned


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
    weights = large.pilot.weights / large.pilot.weights.sum()
    share = min(_HELD_OUT / large.pilot.n_rows, _MOST_HELD_SHARE)
    hold_out = HoldOut(share * bool(task.scorer), task.untied_share > 0.5)
    lots = hold_out.lots(pilot, rng)
    hold_out = replace(hold_out, share=min(hold_out.share, lots.max()))
    seen = np.flatnonzero(lots >= hold_out.share)

    execution.report(f"Patches, step 1 of 3: cutting up to {large.most:,}")
    metric = Metric.of(task.kernels.parameters)
    layout = Layout.of(
        metric, pilot.Y[seen], pilot.codes[seen], weights[seen], large.most
    )
    execution.report(f"Patches, step 2 of 3: summing {large.pilot.n_rows:,} rows")
    gatherer = Gatherer(task.encoder, layout, hold_out)
    if large.pilot.is_whole:
        moments, held = gatherer.summed(pilot, weights, lots)
    else:
        moments, held = large.reduce(gatherer, Gathered.merged)

    def smoother(moments: Moments) -> Smoother:
        patches = layout.within_limit(moments.regrouped(moments.keys // 2))
        return Smoother(patches, task.kernels, task.typical, large.pilot.n)

    execution.report("Patches, step 3 of 3: how much to smooth them")
    smoothing = Smoothing()
    if task.scorer and len(held):
        score = partial(_mean_score, task.scorer, held)
        trial = smoother(moments.take(np.flatnonzero(moments.keys % 2 == 0)))
        is_free = [bool(pilot.Y.shape[1])] * 2 + [bool(pilot.codes.shape[1])]
        smoothing = best_smoothing(lambda s: score(trial.components(s)), is_free)
        if large.is_optional and large.pilot.is_whole:
            shares = weights[seen] / weights[seen].sum()
            single = task.kernels.components(pilot.Y[seen], pilot.codes[seen], shares)
            if score(single) > score(trial.components(smoothing)) + _CLEAR_LEAD:
                return None
    components = smoother(moments).components(smoothing)
    return PatchFit(components, *_stand_ins(pilot, weights, layout))


def _mean_score(scorer: Scorer, held: Array, components: MixedComponents) -> float:
    logs = scorer(components, held[:, :-2])
    # One wild row, which no smoothing would reach, must not decide.
    return float(np.average(logs.clip(np.median(logs) - 100), weights=held[:, -2]))


def _stand_ins(pilot: Encoded, weights: Array, layout: Layout) -> tuple[Array, Array]:
    """A random sample, and a row for each patch, level and extreme that it lacks."""
    few, index = thinned_with_index(Table(pilot.Y, weights, weights), _STAND_INS)
    kept = np.zeros(len(weights))
    for labels in (layout.keys(pilot.Y, pilot.codes), *pilot.codes.T):
        values, firsts = np.unique(labels, return_index=True)
        lacking = firsts[~np.isin(values, labels[index])][:_STAND_INS]
        kept[lacking] = weights[lacking]
    extremes = np.r_[pilot.Y.argmin(axis=0), pilot.Y.argmax(axis=0)]
    kept[extremes] = weights[extremes]
    kept[index] = few.weights
    return np.flatnonzero(kept), kept[kept > 0]
