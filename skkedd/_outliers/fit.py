"""The two estimates whose mean log-density is the detector's score.

One has wide, round kernels, and finds rows that are far from the rest. The other has
the kernels of the greatest likelihood, and finds rows that break a relation between
columns. Their mean ranks outliers better than either (benchmarks/outliers.py).
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._columns.features import Features
from .._columns.transformation import Transformation, TransformedColumn
from .._core.typing import Array, Random
from .._data.boundary import Support
from .._data.points import Points
from .._data.repeats import ties_are_copies
from .._data.rows import Rows
from .._mixture.bandwidth import Bandwidth
from .._mixture.components import Components, MixedComponents, shares_with_background
from .._mixture.neighbourhood import outlier_bandwidth
from .._mixture.search import Freedom, Rounding, RowKernels
from .._patches.fit import (
    WITHOUT_HALF,
    Encoded,
    PatchTask,
    fit_patches,
    row_hashes,
    scorer_with_background,
)
from .._patches.large_table import LargeTable
from .._patches.moments import Moments
from .._patches.smoothing import Smoothing
from .._sums.execution import Execution
from .._sums.multivariate.tiles import MOST_IN_DOUBLES
from .._tabular_density.fit import (
    Completion,
    FinishedSearch,
    place_kernels,
    search_kernels,
)
from .._tabular_density.rows import Encoding, TrainingRows
from .encoding import OutlierEncoding, level_codes, number_scales, with_thin_tails
from .model import Halves, OutlierModel, Pool, PoolMember, SingleRows

# In deviations of a column. Ties and exact relations would shrink kernels without end.
_NARROWEST = 0.1
# The same for the wide kernels. Finer ones make the scores of ordinary tails noisy.
_LEAST_WIDE = 0.5
# The weight of the learned kernels. It is half that with this many rows to a column, as
# a few outliers then shape those kernels themselves (benchmarks/outliers.py).
_MOST_TRUST = 0.6
_ROWS_PER_COLUMN = 15


class OutlierFit(NamedTuple):
    model: OutlierModel
    h: Array  # (n_columns,): of the wide kernel, at each number's centre; else NaN

    @classmethod
    def of(cls, encoding: OutlierEncoding, pool: Pool, wide: Bandwidth) -> OutlierFit:
        h = np.full(len(encoding.owners), np.nan)
        scales = [each.column.scale for each in encoding.numbers.values()]
        h[list(encoding.numbers)] = wide.h * scales
        return cls(OutlierModel(encoding, pool), h)


def fit_outliers(features: Features, rows: Points, execution: Execution) -> OutlierFit:
    """`rows` are distinct, and each gets a kernel."""
    encoding = OutlierEncoding(
        number_scales(features, rows), level_codes(features, rows)
    )
    training = encoded_rows(encoding, rows)
    rng = np.random.default_rng(0)
    found = learned_kernels(encoding, training, rng, execution)
    fit = place_kernels(found, training, rows.effective_size, rng, execution)

    learned, background = fit.parts
    filled = replace(rows, X=fit.numbers)
    bandwidth = wide_bandwidth(filled)
    wide = replace(learned, numbers=Components(filled, bandwidth, Support(), execution))
    members = pool_members(
        wide, learned, background, rows.effective_size, rows.n_features
    )
    estimates = SingleRows(members, replace(rows, X=rows.X[:, :0]))
    complete = replace(rows, X=np.hstack([filled.X, learned.codes]))
    pool = Pool.of(estimates, complete, np.arange(len(rows)))
    return OutlierFit.of(encoding, pool, bandwidth)


def encoded_rows(encoding: OutlierEncoding, rows: Points) -> TrainingRows:
    X = encoding.encode(rows.X)[0]
    d = len(encoding.numbers)
    for codes, labels in zip(X[:, d:].T, encoding.labels.values(), strict=True):
        if np.isnan(labels.codes).all():
            codes[:] = 0  # a placeholder, which no query will have
    return TrainingRows(replace(rows, X=X), np.isnan(X), d)


def learned_kernels(
    encoding: OutlierEncoding, rows: TrainingRows, rng: Random, execution: Execution
) -> FinishedSearch:
    unchanged = (TransformedColumn(0.0, 1.0, Transformation()),) * rows.d
    floors = [(np.zeros(1), np.full(1, _NARROWEST))] * rows.d
    rounding = Rounding(floors, np.ones(rows.d, bool))
    as_they_are = Encoding(unchanged, rounding)
    n_codes = [max(each.n_codes, 1) for each in encoding.labels.values()]
    n = rows.points.effective_size
    freedom = Freedom(adaptivity=0.0)
    return search_kernels([as_they_are], rows, n_codes, n, freedom, rng, execution)


def wide_bandwidth(rows: Points) -> Bandwidth:
    h = max(outlier_bandwidth(rows), _LEAST_WIDE)
    return Bandwidth(np.full(rows.n_features, h))


def pool_members(
    wide: MixedComponents,
    learned: MixedComponents,
    background: MixedComponents,
    n: float,
    n_columns: int,
) -> tuple[PoolMember, PoolMember]:
    wide, learned, background = (
        replace(part, transitions=tuple(map(with_thin_tails, part.transitions)))
        for part in (wide, learned, background)
    )
    trust = _MOST_TRUST * n / (n + _ROWS_PER_COLUMN * n_columns)
    is_rough = n > MOST_IN_DOUBLES
    of_wide = PoolMember((wide,), np.ones(1), 1 - trust, is_rough)
    return of_wide, PoolMember(
        (learned, background), shares_with_background(n), trust, is_rough
    )


# --------------------------------------------------------------------------------------
# The detector's two estimates for a large table, whose rows share kernels.


def halves_of(fold_keys: Array) -> Array:
    return (fold_keys >= 0.5).astype(np.int8)


def fit_outlier_patches(
    features: Features, pilot: Points, rows: Points, repeats: Repeats, large: LargeTable
) -> OutlierFit | None:
    """`pilot` has distinct rows, and `rows` has all. Both are in ordinal encoding.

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
    background = found.background(found.search.labels.shares, execution)
    encoder = partial(_encode, encoding, found.completion, repeats)
    # Scores only decide whether single rows are better. The likeliest smoothing is
    # sharper than none, and ranks outliers no better.
    scorer = scorer_with_background(background, n) if large.may_keep_rows else None
    task = PatchTask(
        large, encoder, kernels, kernels.bandwidth, scorer, has_halves=True
    )
    if not (fit := fit_patches(task)):
        return None
    Y, codes, fold_keys, _ = fit.pilot
    if not np.ptp(halves_of(fold_keys)):  # a handful of distinct rows, all in one half
        return None

    shares = large.pilot.shares
    bandwidth = wide_bandwidth(Points(Y, shares, shares))
    without = []
    for factors in WITHOUT_HALF:
        smoother = fit.smoother(factors)
        learned = smoother.components(Smoothing())
        wide = replace(learned, numbers=_round(smoother.patches, bandwidth, execution))
        without.append(pool_members(wide, learned, background, n, rows.n_features))
    complete = Points(np.hstack([Y, codes]), shares, shares)
    pool = Pool.of(Halves(tuple(without)), complete, halves_of(fold_keys))
    return OutlierFit.of(encoding, pool, bandwidth)


def _round(patches: Moments, bandwidth: Bandwidth, execution: Execution) -> Components:
    """A wide kernel hides the shape of a patch, so only its size is added."""
    variances = np.diagonal(patches.covariances, axis1=1, axis2=2) / bandwidth.h**2
    sizes = np.sqrt(1 + variances.sum(axis=1) / max(len(bandwidth.h), 1))
    shares = patches.weights / patches.weights.sum()
    points = Points(patches.means, shares, shares)
    return Components(points, bandwidth, Support(), execution, sizes)


def _encode(
    encoding: OutlierEncoding,
    completion: Completion,
    repeats: Repeats,
    values: Array,
    rng: Random,
) -> Encoded:
    ones = np.broadcast_to(1.0, len(values))
    rows = encoded_rows(encoding, Points(values, ones, ones))
    fold_keys = row_hashes(values)
    return Encoded(*completion.of(rows, rng), fold_keys, repeats.own_shares(fold_keys))


class Repeats(NamedTuple):
    """The rows of a large table that stand for several independent draws."""

    fold_keys: Array  # theirs, sorted, and last an infinity
    draws: Array  # how many each stands for, with all its equals

    @classmethod
    def of(
        cls, fold_keys: Array, weights: Rows, pilot: Points
    ) -> tuple[Repeats, Array]:
        """With the draws of each row. Equal rows have equal `fold_keys`.

        This does the job of `independent_rows` without sorting whole rows.
        """
        counts = weights.weights if weights.counted else np.ones(len(fold_keys))
        distinct, index = np.unique(fold_keys, return_inverse=True)
        totals = np.bincount(index, counts)
        # Where equal rows are copies, only a point mass has more than one draw.
        most = math.sqrt(weights.n) if ties_are_copies(pilot) else 1
        has_many = totals > most
        found = cls(
            np.append(distinct[has_many], np.inf), np.append(totals[has_many], 1)
        )
        return found, counts / np.where(has_many, 1, totals)[index]

    def own_shares(self, fold_keys: Array) -> Array:
        """Of the weight of each row, the share that is one draw."""
        places = np.searchsorted(self.fold_keys, fold_keys)
        return np.where(self.fold_keys[places] == fold_keys, 1 / self.draws[places], 1)
