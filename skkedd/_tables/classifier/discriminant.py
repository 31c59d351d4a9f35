"""The kernel that tells classes apart best, by the leave-one-out Brier score.

Its covariance is size^2 times the pooled within-class covariance, shrunk towards its
diagonal. Below a size of 1, rows are drawn towards their class's mean, so that kernels
add no variance (Jones 1991). The family so runs from the nearest neighbour to linear
discriminant analysis, which it is at size 1.
"""

from __future__ import annotations

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import softmax

from ..._core.arrays import row_ranks, row_sums, run_starts
from ..._core.typing import Array
from ..._data.points import Points
from ..._data.repeats import independent_rows
from ..._data.sample import Sample
from ..._data.thinning import FEWEST_PER_GROUP, thinned_with_index
from ..._sums.execution import Execution
from ..._sums.multivariate.tiles import GaussianKernels, LeftOut, exponentiate
from ...kernels._bandwidth import Bandwidth
from ...kernels._base import rate

# Steps are fine near 1, where the shrinkage towards the means changes fastest.
_SIZES = (3.0, 2.0, 1.4, 1.0, 0.85, 0.7, 0.55, 0.4, 0.27, 0.16, 0.09, 0.04, 0.015)
# All sizes are tried at the first two; at the others, those near the best so far.
_SHRINKAGES = (1.0, 0.001, 0.5, 0.2, 0.05)
# In rows' worth of the score. Where classes do not overlap, all small kernels are
# perfect, and the widest of those gives the least rash probabilities.
_NEGLIGIBLE = 0.05


class Discriminant(NamedTuple):
    centres: Array  # of the kernels, one for each row
    bandwidth: Bandwidth
    size: float
    shrinkage: float
    searched_size: float  # for the rows that the search saw


def best_discriminant(
    sample: Sample, codes: Array, execution: Execution
) -> Discriminant:
    table = ClassTable(sample, codes)
    scores: dict[tuple[int, float], float] = {}  # by the size's index and the shrinkage
    shrinkages = _SHRINKAGES[:1] if table.is_diagonal else _SHRINKAGES
    for turn, shrinkage in enumerate(shrinkages):
        brier = Brier(table, shrinkage)
        wanted = range(len(_SIZES))
        if turn >= 2:
            wanted = _around(min(scores, key=scores.__getitem__)[0])
        # Walk downhill until both neighbours of the best size have been tried.
        while new := [k for k in wanted if (k, shrinkage) not in scores]:
            found = brier.at([_SIZES[k] for k in new], execution)
            scores |= {(k, shrinkage): v for k, v in zip(new, found, strict=True)}
            least, k = min((v, k) for (k, s), v in scores.items() if s == shrinkage)
            wanted = _around(k)
        execution.report(
            f"Shrinkage {turn + 1} of {len(shrinkages)}: Brier score {least:.4g}"
        )
    n_held_out = sum(len(rows.held_out) for rows in table.by_class)
    good_enough = min(scores.values()) + _NEGLIGIBLE / n_held_out
    good = [key for key, score in scores.items() if score <= good_enough]
    k, shrinkage = min(good, key=lambda key: (key[0], -key[1]))
    return _for_all_rows(table, _SIZES[k], shrinkage)


def left_out_chances(sample: Sample, codes: Array, found: Discriminant) -> Array:
    """Shape (n_rows, n_classes), for about as many rows as a search sees."""
    table = ClassTable(sample, codes, most=2 * len(codes))
    held = np.concatenate([rows.held_rows for rows in table.by_class])
    chances = Brier(table, found.shrinkage).chances(found.searched_size)
    return chances[np.argsort(held)][row_ranks(np.c_[codes, sample.rows.X])]


def _around(k: int) -> range:
    return range(max(k - 1, 0), min(k + 2, len(_SIZES)))


def _retained(size: float) -> float:
    """The share that a kernel's centre keeps of its distance from the class's mean."""
    return math.sqrt(max(1 - size**2, 0))


def _for_all_rows(table: ClassTable, size: float, shrinkage: float) -> Discriminant:
    searched_size = size
    if size < 1:  # the search saw fewer rows, which need a wider kernel
        d = max(int(np.sum(~table.sample.is_constant)), 1)
        n_seen = sum(len(rows.kernels) for rows in table.by_class)
        size *= (n_seen / len(table.rows)) ** rate(0, d)
    means = (table.origin + table.means * table.scales)[table.codes]
    centres = means + _retained(size) * (table.sample.rows.X - means)
    root = table.root(shrinkage)
    deviations = root if root.ndim == 1 else np.linalg.norm(root, axis=1)
    factor = None if root.ndim == 1 else root / deviations[:, None]
    bandwidth = Bandwidth(size * deviations * table.scales, factor)
    return Discriminant(centres, bandwidth, size, shrinkage, searched_size)


class Brier:
    """The leave-one-out Brier score at one shrinkage, as a function of the size.

    A row is left out of its class's mean and of the covariance too, by a rank-one
    update (Friedman 1989). Arrays here are whitened by the covariance of all rows.
    """

    def __init__(self, table: ClassTable, shrinkage: float) -> None:
        root = table.root(shrinkage)

        def whitened(Z: Array) -> Array:
            if root.ndim == 1:
                return Z / root
            return solve_triangular(root, Z.T, lower=True).T.copy()

        self._by_class = table.by_class
        self._means = whitened(table.means)  # (n_classes, d)
        self._offsets = [  # of each class's rows from its mean
            whitened(rows.kernels.X - mean)
            for rows, mean in zip(table.by_class, table.means, strict=True)
        ]
        held = np.concatenate([rows.held_rows for rows in table.by_class])
        self._weights = np.concatenate([rows.held_weights for rows in table.by_class])
        self._classes = table.classes[held]
        self._held = whitened(table.rows.X[held])  # (n_held, d)
        self._residuals = whitened(table.residuals[held])  # (n_held, d)

        # Without a row, its class's mean moves away by this share of its residual.
        own = table.rows.own[held]
        rest = table.totals[self._classes] - own
        self._recoil = own / np.where(rest > 1e-9 * own, rest, np.inf)
        # And the inverse covariance gains the outer product of a vector with itself, by
        # the Sherman-Morrison formula.
        lost = (1 - shrinkage) * own * (1 + self._recoil)
        leverage = lost * np.vecdot(self._residuals, self._residuals)
        gain = np.sqrt(lost / np.maximum(1 - leverage, 1e-12))
        self._update = self._residuals * gain[:, None]  # (n_held, d)

    def at(self, sizes: list[float], execution: Execution) -> list[float]:
        n_terms = len(self._held) * sum(map(len, self._offsets))
        parts = execution.over_rows(
            lambda k: list(map(self, sizes[k])), len(sizes), n_terms
        )
        return [score for part in parts for score in part]

    def chances(self, size: float) -> Array:
        """Shape (n_held, n_classes)."""
        logs = [self._log_sums(k, size) for k in range(len(self._by_class))]
        return softmax(np.transpose(logs), axis=1)

    def __call__(self, size: float) -> float:
        errors = self.chances(size)
        errors[np.arange(len(errors)), self._classes] -= 1
        return float(np.average(np.vecdot(errors, errors), weights=self._weights))

    def _log_sums(self, k: int, size: float) -> Array:
        """Of the kernels of class k, at each held-out row."""
        members = self._by_class[k]
        is_member = self._classes == k
        retained = _retained(size)
        centres = retained * self._offsets[k]  # (n_kernels, d), from the class's mean
        # If the mean recoils, the centres follow it. It is cheaper to move the query.
        recoil = is_member * self._recoil * (1 - retained)
        queries = self._held - self._means[k] + recoil[:, None] * self._residuals

        left_out = LeftOut.nothing(len(queries))
        own = LeftOut.own_rows(members.kernels, members.held_out)
        left_out.kernels[is_member] = own.kernels
        left_out.log_kept[is_member] = own.log_kept

        update = self._update / (math.sqrt(2) * size)
        of_queries = np.vecdot(queries, update)
        kernels = GaussianKernels.of(centres, members.kernels.weights, size)
        logs = np.empty(len(queries))
        for rows, log_terms in kernels.log_tiles(queries, left_out):
            along_update = update[rows] @ centres.T  # (rows, n_kernels)
            along_update -= of_queries[rows, None]
            log_terms -= np.square(along_update, out=along_update)
            terms, log_scale = exponentiate(log_terms, np.float32)
            logs[rows] = np.log(row_sums(terms)) + log_scale
        return logs


_MOST_CORRELATED = 1000  # features; the cost of a full matrix grows as their cube
# The search sums over about this many rows, at half of them. That ranks the kernels
# well enough, and at 20,000 rows it costs less than predicting 5,000.
_MOST_ROWS = 2000


class ClassRows(NamedTuple):
    """The rows of one class that the search uses."""

    kernels: Points  # those that get a kernel
    held_out: Array  # which of them are also scored
    held_weights: Array  # the weights of those in the score
    held_rows: Array  # where those are in the whole table


class ClassTable:
    """The distinct rows in standard units, sorted by class, and their moments."""

    def __init__(self, sample: Sample, codes: Array, most: int = _MOST_ROWS) -> None:
        self._most = most
        self.sample = sample
        self.codes = np.unique(codes, return_inverse=True)[1]  # without empty classes
        self.scales = sample.column_scales
        fences = sample.fences
        labelled = sample.rows.moved(np.c_[self.codes, sample.rows.X]).sorted.merged()
        labelled = independent_rows(sample, labelled)
        X = labelled.X[:, 1:]
        self.origin = X[0].clip(*fences)
        self.rows = Points(self._standardised(X), labelled.weights, labelled.own)
        self.classes = labelled.x.astype(np.intp)

        # The moments take a value that is far out to lie on its fence.
        fenced = self._standardised(X.clip(*fences))  # (n_rows, d)
        starts = run_starts(self.classes)
        weights = self.rows.weights[:, None]
        self.totals = np.add.reduceat(self.rows.weights, starts)  # (n_classes,)
        self.means = np.add.reduceat(fenced * weights, starts) / self.totals[:, None]
        self.residuals = fenced - self.means[self.classes]
        weighted = self.residuals * weights
        # One row's worth of the total variance, for columns that a class leaves fixed.
        self._variances = np.vecdot(weighted.T, self.residuals.T) + 1 / sample.n
        self.is_diagonal = not 1 < sample.n_features <= _MOST_CORRELATED
        self._covariance = 0.0 if self.is_diagonal else weighted.T @ self.residuals

        edges = pairwise([*starts, len(self.rows)])
        self.by_class = [self._class_rows(start, stop) for start, stop in edges]

    def root(self, shrinkage: float) -> Array:
        """The Cholesky factor of the shrunken covariance; if diagonal, as a vector."""
        if shrinkage == 1:
            return np.sqrt(self._variances)
        target = np.diag(shrinkage * self._variances)
        return np.linalg.cholesky((1 - shrinkage) * self._covariance + target)

    def _standardised(self, X: Array) -> Array:
        # The squares of larger values would drown the other columns.
        Z = ((X - self.origin) / self.scales).clip(-1e6, 1e6)
        return Z * ~self.sample.is_constant

    def _class_rows(self, start: int, stop: int) -> ClassRows:
        quota = math.ceil(self._most * (stop - start) / len(self.rows))
        whole = self.rows.take(slice(start, stop))
        kernels, rows = thinned_with_index(whole, max(quota, FEWEST_PER_GROUP))
        is_thinned = len(kernels) < len(whole)
        held, held_out = thinned_with_index(kernels, len(kernels) // (1 + is_thinned))
        return ClassRows(kernels, held_out, held.weights, start + rows[held_out])
