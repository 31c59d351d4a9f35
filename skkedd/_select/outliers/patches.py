"""The detector's two estimates for a large table, whose rows share kernels."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..._data.patches.lots import row_lots
from ..._data.patches.moments import Moments
from ..._data.points import Table
from ..._data.repeats import Repeats
from ..._data.support import Support
from ..._model.bandwidth import Bandwidth
from ..._model.columns.features import Features
from ..._model.components import Components
from ..._model.outliers.encoding import OutlierEncoding
from ..._model.outliers.pool import Halves, Pool
from ..._streaming.large import LargeTable
from ..._sums import Execution
from ..._typing import Array, Random
from ..mixture.row_kernels import RowKernels
from ..patches.fit import WITHOUT_HALF, PatchTask, fit_patches, guarded_scorer
from ..patches.gathering import Encoded
from ..patches.smoothing import Smoothing
from ..tabular.kernels import Completion
from .fit import OutlierFit, encoded_rows, learned_kernels, pool_members, wide_bandwidth
from .labels import level_codes
from .numbers import number_scales


def halves_of(lots: Array) -> Array:
    return (lots >= 0.5).astype(np.int8)


def fit_outlier_patches(
    features: Features, pilot: Table, rows: Table, repeats: Repeats, large: LargeTable
) -> OutlierFit | None:
    """`pilot` has distinct rows, and `rows` has all. Both are in compact form.

    So are the rows of `large`. None means that each row should get a kernel.
    """
    execution = large.execution
    growth = rows.effective_size / pilot.effective_size
    labels = level_codes(features, rows, growth)
    encoding = OutlierEncoding(number_scales(features, pilot), labels)
    rng = np.random.default_rng(0)
    found = learned_kernels(encoding, encoded_rows(encoding, pilot), rng, execution)
    n = rows.effective_size
    parameters = found.search.rescaled(n)
    kernels = RowKernels(
        found.search, parameters, Support(), execution, varies_sizes=False
    )
    guard = found.guard(found.search.labels.shares, execution)
    encoder = partial(_encode, encoding, found.completion, repeats)
    # Scores only decide whether single rows are better. The likeliest smoothing is
    # sharper than none, and ranks outliers no better.
    scorer = guarded_scorer(guard, n) if large.may_keep_rows else None
    task = PatchTask(
        large, encoder, kernels, kernels.bandwidth, scorer, has_halves=True
    )
    if not (fit := fit_patches(task)):
        return None
    Y, codes, lots, _ = fit.pilot
    if not np.ptp(halves_of(lots)):  # a handful of distinct rows, all in one half
        return None

    shares = large.pilot.shares
    bandwidth = wide_bandwidth(Table(Y, shares, shares))
    without = []
    for factors in WITHOUT_HALF:
        smoother = fit.smoother(factors)
        learned = smoother.components(Smoothing())
        wide = replace(learned, numbers=_round(smoother.patches, bandwidth, execution))
        without.append(pool_members(wide, learned, guard, n, rows.n_features))
    complete = Table(np.hstack([Y, codes]), shares, shares)
    pool = Pool.of(Halves(tuple(without)), complete, halves_of(lots))
    return OutlierFit.of(encoding, pool, bandwidth)


def _round(patches: Moments, bandwidth: Bandwidth, execution: Execution) -> Components:
    """A wide kernel hides the shape of a patch, so only its size is added."""
    variances = np.diagonal(patches.covariances, axis1=1, axis2=2) / bandwidth.h**2
    sizes = np.sqrt(1 + variances.sum(axis=1) / max(len(bandwidth.h), 1))
    shares = patches.weights / patches.weights.sum()
    table = Table(patches.means, shares, shares)
    return Components(table, bandwidth, Support(), execution, sizes)


def _encode(
    encoding: OutlierEncoding,
    completion: Completion,
    repeats: Repeats,
    values: Array,
    rng: Random,
) -> Encoded:
    ones = np.broadcast_to(1.0, len(values))
    rows = encoded_rows(encoding, Table(values, ones, ones))
    lots = row_lots(values)
    return Encoded(*completion.of(rows, rng), lots, repeats.own_shares(lots))
