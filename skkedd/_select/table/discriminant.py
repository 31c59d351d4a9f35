"""The kernel that tells classes apart best, by the leave-one-out Brier score.

Its covariance is size^2 times the pooled within-class covariance, shrunk towards its
diagonal. Below a size of 1, rows are drawn towards their class's mean, so that kernels
add no variance (Jones 1991). The family so runs from the nearest neighbour to linear
discriminant analysis, which it is at size 1. A row is left out of the means and of the
covariance too, by a rank-one update (Friedman 1989).
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import softmax

from ..._arrays import chunks, run_starts
from ..._data.points import Points, draw_by_weight
from ..._data.sample import Sample
from ..._data.table import column_units, left_out_weights
from ..._sums import Execution
from ..._sums.table.gram import TILE_SIZE, log_row_sums, one_blas_thread
from ..._typing import Array

# Steps are fine near 1, where the pull towards the means changes fastest.
_SIZES = (3.0, 2.0, 1.4, 1.0, 0.85, 0.7, 0.55, 0.4, 0.27, 0.16, 0.09, 0.04, 0.015)
# All sizes are tried at the first two; at the others, those near the best so far.
_SHRINKAGES = (1.0, 0.001, 0.5, 0.2, 0.05)
_MOST_CORRELATED = 1000  # features; the cost of a full matrix grows as their cube
# The search sums over about this many rows, at half of them. That ranks the kernels
# well enough, and at 20,000 rows it costs less than predicting 5,000.
_MOST_ROWS = 2000
_FEWEST_PER_CLASS = 50  # so that thinning does not lose a rare class
# In rows' worth of the score. Where classes do not overlap, all small kernels are
# perfect, and the widest of those gives the least rash probabilities.
_NEGLIGIBLE = 0.05
_WORTH_A_TASK = 2**26  # products per score; on fewer, threads were slower than one
_FARTHEST = 1e6  # in standard units; squares of more would drown the other columns


class Discriminant(NamedTuple):
    centres: Array  # of the kernels, one for each row
    h: Array
    factor: Array | None
    size: float
    shrinkage: float


def best_discriminant(
    sample: Sample, codes: Array, execution: Execution
) -> Discriminant:
    table = ClassTable(sample, codes)
    scores: dict[tuple[int, float], float] = {}
    for turn, shrinkage in enumerate(_SHRINKAGES[: 1 if table.is_diagonal else None]):
        brier = Brier(table, shrinkage)
        wanted = (
            range(len(_SIZES))
            if turn < 2
            else _around(min(scores, key=scores.__getitem__)[0])
        )
        while new := [k for k in wanted if (k, shrinkage) not in scores]:
            with one_blas_thread():
                found = brier.at([_SIZES[k] for k in new], execution)
            scores |= {(k, shrinkage): v for k, v in zip(new, found, strict=True)}
            least, k = min((v, k) for (k, s), v in scores.items() if s == shrinkage)
            wanted = _around(k)
        execution.report(f"Brier score {least:.4g} at the shrinkage {shrinkage}")
    good_enough = min(scores.values()) + _NEGLIGIBLE / len(table.queries)
    good = [key for key, score in scores.items() if score <= good_enough]
    k, shrinkage = min(good, key=lambda key: (key[0], -key[1]))
    return table.discriminant(_SIZES[k], shrinkage)


def _around(k: int) -> range:
    return range(max(k - 1, 0), min(k + 2, len(_SIZES)))


def _retained(size: float) -> float:
    """The share that a kernel's centre keeps of its distance from the class's mean."""
    return math.sqrt(max(1 - size**2, 0))


class ClassTable:
    """The distinct rows by class, in standard units, and their moments."""

    def __init__(self, sample: Sample, codes: Array) -> None:
        rows = sample.rows
        self._unit, fences = column_units(sample)
        self._sample = sample
        self._codes = np.unique(codes, return_inverse=True)[1]
        labelled = rows.moved(np.c_[self._codes, rows.X])
        points = labelled.sorted.merged()
        X, self._origin = points.X[:, 1:], points.X[0, 1:].clip(*fences)
        self.classes = points.x.astype(np.intp)
        starts = run_starts(points.x)
        self.Z = self._standard(X)
        drawn_in = self._standard(X.clip(*fences))

        self.totals = np.add.reduceat(points.weights, starts)
        self.means = np.add.reduceat(drawn_in * points.weights[:, None], starts)
        self.means /= self.totals[:, None]
        self.residuals = drawn_in - self.means[self.classes]
        self.is_diagonal = not 1 < sample.n_features <= _MOST_CORRELATED
        weighted = self.residuals * points.weights[:, None]
        # One row's worth of the total variance, for columns that a class leaves fixed.
        self._variances = np.vecdot(weighted.T, self.residuals.T) + 1 / sample.n
        self._covariance = 0.0 if self.is_diagonal else weighted.T @ self.residuals

        self.left_out = left_out_weights(points, sample, self._unit)
        self.kept_shares = 1 - self.left_out / points.weights
        self.sources, self.weights = _thinned(points, starts)
        self.queries = np.arange(len(self.sources))
        if len(self.sources) < len(points):
            self.queries = self.queries[::2]

    def root(self, shrinkage: float) -> Array:
        """The Cholesky factor of the shrunken covariance; if diagonal, as a vector."""
        if shrinkage == 1:
            return np.sqrt(self._variances)
        target = np.diag(shrinkage * self._variances)
        return np.linalg.cholesky((1 - shrinkage) * self._covariance + target)

    def discriminant(self, size: float, shrinkage: float) -> Discriminant:
        X = self._sample.rows.X
        d = max(np.sum(~self._sample.is_constant), 1)
        if size < 1:  # from the rows of the search to all, at the usual rate
            size *= (len(self.sources) / len(self.Z)) ** (1 / (d + 4))
        means = (self._origin + self.means * self._unit)[self._codes]
        root = self.root(shrinkage)
        factor = None
        if root.ndim == 2:
            lengths = np.linalg.norm(root, axis=1)
            root, factor = lengths, root / lengths[:, None]
        centres = means + _retained(size) * (X - means)
        return Discriminant(centres, size * root * self._unit, factor, size, shrinkage)

    def _standard(self, X: Array) -> Array:
        Z = ((X - self._origin) / self._unit).clip(-_FARTHEST, _FARTHEST)
        return Z * ~self._sample.is_constant


def _thinned(points: Points, starts: Array) -> tuple[Array, Array]:
    """Rows drawn from each class, with weights that keep its total."""
    rows = []
    weights = []
    for start, some in zip(starts, np.split(points.weights, starts[1:]), strict=True):
        quota = math.ceil(_MOST_ROWS * len(some) / len(points))
        drawn, shares = draw_by_weight(some / some.sum(), max(quota, _FEWEST_PER_CLASS))
        rows.append(start + drawn)
        weights.append(shares * some.sum() / shares.sum())
    return np.concatenate(rows), np.concatenate(weights)


class Brier:
    """The leave-one-out Brier score at one shrinkage, as a function of the size."""

    def __init__(self, table: ClassTable, shrinkage: float) -> None:
        root = table.root(shrinkage)
        sources = table.sources
        held = sources[table.queries]
        self._table = table

        def whitened(Z: Array) -> Array:
            if root.ndim == 1:
                return Z / root
            return solve_triangular(root, Z.T, lower=True).T.copy()

        self._classes = table.classes[held]
        self._means = whitened(table.means)
        self._held, self._residuals = map(
            whitened, (table.Z[held], table.residuals[held])
        )
        offsets = whitened(table.Z[sources] - table.means[table.classes[sources]])
        edges = [*run_starts(table.classes[sources]), len(sources)]
        self._blocks = [(a, offsets[a:b]) for a, b in pairwise(edges)]
        left = table.left_out[held]
        kept = table.weights[table.queries]
        kept = kept * table.kept_shares[held]
        # A finite stand-in for log(0), as a row may be all of its class.
        self._log_kept = np.log(kept, out=np.full(len(held), -1e200), where=kept > 0)
        # Without a row, its class's mean moves away by this share of its residual.
        rest = table.totals[self._classes] - left
        self._recoil = left / np.where(rest > 1e-9 * left, rest, np.inf)
        # The inverse covariance gains the square of `_stretch` (Sherman-Morrison).
        lost = (1 - shrinkage) * left * (1 + self._recoil)
        leverage = lost * np.vecdot(self._residuals, self._residuals)
        gain = np.sqrt(lost / np.maximum(1 - leverage, 1e-12))
        self._stretch = self._residuals * gain[:, None]

    def at(self, sizes: list[float], execution: Execution) -> list[float]:
        if self._held.size * len(self._table.sources) < _WORTH_A_TASK:
            return list(map(self, sizes))
        return execution.map(self, [(size,) for size in sizes])

    def __call__(self, size: float) -> float:
        logs = [self._log_sums(k, size) for k in range(len(self._blocks))]
        errors = softmax(np.transpose(logs), axis=1)
        errors[np.arange(len(errors)), self._classes] -= 1
        weights = self._table.weights[self._table.queries]
        return float(np.average(np.vecdot(errors, errors), weights=weights))

    def _log_sums(self, k: int, size: float) -> Array:
        """Of the kernels of one class, at each held-out row."""
        start, offsets = self._blocks[k]
        retained = _retained(size)
        is_own = self._classes == k
        scale = math.sqrt(0.5) / size
        shifts = (is_own * self._recoil * (1 - retained))[:, None] * self._residuals
        Q = (self._held + shifts - self._means[k]) * scale
        C = offsets * retained * scale
        log_weights = np.log(self._table.weights[start : start + len(C)])
        sources = np.c_[2 * C, log_weights - np.vecdot(C, C)].T
        along = C.T
        queries = np.c_[Q, np.ones(len(Q))]
        squares = np.vecdot(Q, Q)
        projections = np.vecdot(Q, self._stretch)
        logs = np.empty(len(Q))
        for rows in chunks(len(Q), TILE_SIZE // (2 * len(C))):
            exponents = queries[rows] @ sources
            extra = self._stretch[rows] @ along
            extra -= projections[rows, None]
            exponents -= np.square(extra, out=extra)
            own = np.flatnonzero(is_own[rows])
            columns = self._table.queries[rows][own] - start
            exponents[own, columns] += self._log_kept[rows][own] - log_weights[columns]
            logs[rows] = log_row_sums(exponents)
        return logs - squares
