"""Gaussian kernels with the greatest leave-one-out likelihood, by the EM algorithm.

Row j has the kernel N(A y_j + b, s_j^2 H). The sizes s_j are given, and EM (Dempster,
Laird and Rubin 1977) finds H, A and b. The last two pull the centres inwards, which
undoes the kernel's own spread (West 1993). Along a direction in which the data are
normal, the centres can all meet in one point. Categorical columns multiply each kernel
by a probability, which the same steps learn.

A step takes O(rows x held-out rows x features) time.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._core.arrays import one_blas_thread, row_sums
from ..._core.typing import Array
from ..._data.boundary import Support
from ..._data.points import Points
from ..._data.thinning import thinned_with_index
from ..._sums.execution import Execution
from ..._sums.multivariate.mixed import MixedKernels, TransitionKernel, one_hot
from ..._sums.multivariate.tiles import GaussianKernels, LeftOut, exponentiate
from ...kernels._bandwidth import Bandwidth, whitening_of
from .components import Components

_MOST_HELD_OUT = 1000  # rows, from which a few dozen parameters are steady
# In robust variances: a tenth of scikit-learn's reg_covar, for collinear columns.
LEAST_VARIANCE = 1e-7
_INLYING = 5.0  # robust deviations, which hold all of any normal sample
# One wide kernel, of one observation's weight, catches stray rows. It has this many
# times the data's covariance, after this share of a variance is added to each.
_BACKGROUND = (4.0, 0.02)
# In the estimate it is a mixture of these sizes, with tails like those of Student's t.
# Under a normal tail, a far row's score would hinge on the choice of transformation.
_TAIL_SIZES = np.array([1.0, 3.0, 9.0])


# The moments of EM keep 1e-10 of a variance for rows this far out.
FARTHEST_EM_ROW = 1e3


@dataclass(frozen=True, eq=False)
class Parameters:
    matrix: Array  # (d, d): H
    shrinkage: Array  # (d + 1, d): the transpose of A, with b as a last row
    sizes: Array  # (n_rows,)
    score: float = -math.inf  # the mean leave-one-out log-density, plus a constant
    transitions: tuple[TransitionKernel, ...] = ()  # of the categorical columns

    @classmethod
    def unshrunk(cls, matrix: Array, sizes: Array) -> Parameters:
        return cls(matrix, no_shrinkage(len(matrix)), sizes)

    def centres(self, Y: Array) -> Array:
        near = inlying_part(Y)
        return Y - near + near @ self.shrinkage[:-1] + self.shrinkage[-1]

    def kernels(self, rows: Points, codes: Array) -> MixedKernels:
        whitening = whitening_of(self.matrix)
        centres = self.centres(rows.X) @ whitening
        gaussian = GaussianKernels.of(centres, rows.weights, sizes=self.sizes)
        return MixedKernels(gaussian, whitening, codes, self.transitions)


class Background(NamedTuple):
    """One wide normal component, which gives outliers a density. EM leaves it alone."""

    mean: Array
    covariance: Array
    weight: float

    @classmethod
    def around(cls, rows: Points) -> Background:
        mean, covariance = inlying_moments(rows)
        wide = _BACKGROUND[0] * (covariance + _BACKGROUND[1] * np.eye(len(mean)))
        return cls(mean, wide, 1 / rows.effective_size)

    def log_terms(self, Y: Array) -> Array:
        root = np.linalg.cholesky(self.covariance)
        Z = np.linalg.solve(root, (Y - self.mean).T).T
        return math.log(self.weight) - np.log(np.diag(root)).sum() - np.vecdot(Z, Z) / 2

    def components(self, support: Support, execution: Execution) -> Components:
        """With heavy tails, unless each wider kernel would need more mirror images."""
        sizes = np.ones(1) if support.bounded else _TAIL_SIZES
        weights = sizes**-2 / np.sum(sizes**-2)
        centres = support.clip(self.mean[None]).repeat(len(sizes), axis=0)
        bandwidth = Bandwidth.of_matrix(self.covariance)
        points = Points(centres, weights, weights)
        return Components(points, bandwidth, support, execution, sizes)


def no_shrinkage(d: int) -> Array:
    return np.eye(d + 1, d)


def inlying_part(Y: Array) -> Array:
    """Rows scaled back into the bulk. Only this is shrunk, so far rows stay put."""
    return Y / np.maximum(np.abs(Y).max(axis=1, keepdims=True, initial=0) / _INLYING, 1)


def inlying_moments(rows: Points) -> tuple[Array, Array]:
    """The mean and the covariance of the rows' inlying parts."""
    near = inlying_part(rows.X)
    mean = rows.weights @ near
    return mean, (near - mean).T * rows.weights @ (near - mean)


class LeftOutLikelihood:
    """Of a few thousand rows at most, with a median of 0 and a robust scale of 1.

    No kernel gets variances below `least_variances`, in any direction. The held-out
    rows are scored as if blurred by normal noise of `noise_variances`. Without that,
    the exact ties of a discrete column would reward ever smaller kernels.
    """

    def __init__(
        self,
        rows: Points,
        least_variances: Array,
        execution: Execution,
        background: Background | None = None,
        noise_variances: Array | float = 0.0,
        labels: Labels | None = None,
    ) -> None:
        self._noise = np.diag(np.full(rows.n_features, noise_variances))
        self.rows = rows
        self._execution = execution
        self.labels = labels or Labels.none(len(rows))
        self.held_out, index = thinned_with_index(rows, _MOST_HELD_OUT)
        self.held_rows = index
        self._held_codes = replace(self.held_out, X=self.labels.as_queries(index))
        self._left_out = LeftOut.own_rows(rows, index)
        self._least_variances = np.maximum(least_variances, LEAST_VARIANCE)
        self._log_background = np.full(len(index), -np.inf)
        if background is not None:
            self._log_background = background.log_terms(self.held_out.X)
            self._log_background += self.labels.log_shares(index)

    def improve(
        self, parameters: Parameters, n_steps: int, is_full: bool, shrinks: bool
    ) -> Parameters:
        """Steps of EM. The score is that before the last, so it is a lower bound."""
        d = self.rows.n_features
        for _ in range(n_steps):
            with one_blas_thread():
                score, moments, share, transitions = self._e_step(parameters)
            # If the background component takes most rows, the few others could be
            # fitted exactly.
            n_rows = share * self.held_out.effective_size
            if n_rows < (3 * d if is_full else 8):
                return replace(parameters, score=score)
            shrinkage = (
                _best_shrinkage(moments, is_full) if shrinks else parameters.shrinkage
            )
            matrix = self.floored(_residual_covariance(moments, shrinkage, is_full))
            parameters = Parameters(
                matrix, shrinkage, parameters.sizes, score, transitions
            )
        return parameters

    def floored(self, matrix: Array) -> Array:
        """The nearest matrix that exceeds the least variances in every direction."""
        least = np.sqrt(np.outer(self._least_variances, self._least_variances))
        values, axes = np.linalg.eigh(matrix / least)
        return (axes * np.maximum(values, 1)) @ axes.T * least

    def _e_step(self, parameters: Parameters) -> _Expectation:
        """The responsibilities of the kernels for the held-out rows, as sums.

        The M-step is a regression over pairs of a held-out row i and a kernel j, with
        the weight r[i, j] / s_j^2, where r is the responsibility. Its regressors are
        the inlying part of y_j, and 1. Its response is y_i less the rest of y_j. The
        moments, of shape (2d + 1, 2d + 1), are those of (response, regressors).
        """
        Y = self.rows.X  # (n_rows, d)
        held = self.held_out  # (n_held, d)
        d = self.rows.n_features
        kernels = parameters.kernels(self.rows, self.labels.codes)
        whitening = kernels.whitening
        precisions = parameters.sizes**-2.0
        # On average, the noise adds this much to a squared distance from the centre.
        added = np.trace(whitening.T @ self._noise @ whitening) * precisions
        weights = self.rows.weights * np.exp(-np.minimum(added / 2, 300))
        kernels = replace(kernels, gaussian=replace(kernels.gaussian, weights=weights))
        queries = replace(held, X=np.hstack([held.X, self._held_codes.X]))
        log_determinant = np.log(np.diag(whitening)).sum()

        # The pair (i, j) has the vector (y_i, 0, 0) + of_kernel[j].
        near = inlying_part(Y)
        of_kernel = np.c_[near - Y, near, np.ones(len(Y))]  # (n_rows, 2d + 1)
        levels = one_hot(self.labels.codes, parameters.transitions)
        values = np.hstack([of_kernel * precisions[:, None], levels])
        log_totals, means, usage, matches = responsibilities(
            kernels,
            queries,
            self._left_out,
            values,
            self._log_background - log_determinant,
            self._execution,
        )
        means, level_sums = np.hsplit(means, [2 * d + 1])
        weighted = held.X.T * held.weights  # (d, n_held)
        cross = weighted @ means  # (d, 2d + 1)
        moments = of_kernel.T * (usage * precisions) @ of_kernel
        moments[:d] += cross
        moments[:, :d] += cross.T
        moments[:d, :d] += weighted * means[:, -1] @ held.X
        moments[:d, :d] += self._noise * (usage @ precisions)

        transitions = best_transitions(
            parameters.transitions, self._held_codes, level_sums, matches
        )
        share = usage.sum()
        score = held.weights @ log_totals + log_determinant
        return _Expectation(score, moments / max(share, 1e-300), share, transitions)


class _Expectation(NamedTuple):
    score: float
    moments: Array  # for the M-step of the numbers
    share: float  # of the held-out rows that the kernels take from the background
    transitions: tuple[TransitionKernel, ...]  # the M-step of the categories


def _best_shrinkage(moments: Array, is_full: bool) -> Array:
    """The M-step for A and b: least squares, on all features or each on its own."""
    d = len(moments) // 2
    # A slight ridge towards no shrinkage holds collinear columns in place.
    ridge = LEAST_VARIANCE * np.eye(d + 1)
    gram = moments[d:, d:] + ridge  # (d + 1, d + 1)
    cross = moments[d:, :d] + ridge @ no_shrinkage(d)  # (d + 1, d)
    if is_full:
        return np.linalg.solve(gram, cross)
    shrinkage = np.zeros((d + 1, d))
    for k in range(d):
        used = [k, d]  # the feature itself, and the intercept
        shrinkage[used, k] = np.linalg.solve(gram[np.ix_(used, used)], cross[used, k])
    return shrinkage


def _residual_covariance(moments: Array, shrinkage: Array, is_full: bool) -> Array:
    """The M-step for H."""
    to_residual = np.vstack([np.eye(shrinkage.shape[1]), -shrinkage])  # (2d + 1, d)
    covariance = to_residual.T @ moments @ to_residual
    return covariance if is_full else np.diag(np.diag(covariance))


class Responsibilities(NamedTuple):
    """Sums of r[i, j], the share that kernel j has in the total at query i."""

    log_totals: Array  # (n_queries,)
    means: Array  # (n_queries, k): over j, of r times the values of the kernels
    usage: Array  # (n_kernels,): over i, of r times the weights of the queries
    matches: Array  # (n_queries, c): over j with the query's level in a column


def responsibilities(
    kernels: MixedKernels,
    queries: Points,
    left_out: LeftOut,
    values: Array,
    log_background: Array,
    execution: Execution,
) -> Responsibilities:
    """The sums of an E-step. They need all kernels in one tile, so a few thousand.

    `values` has the shape (n_kernels, k). `log_background` is one more term in each
    query's total, which takes its share of the responsibility.
    """

    def of_queries(part: slice) -> Responsibilities:
        some = queries.take(part)
        log_totals = np.array(log_background[part])
        means = np.empty((len(some), values.shape[1]))
        usage = np.zeros(len(kernels))
        matches = np.empty((len(some), len(kernels.transitions)))
        for rows, log_terms in kernels.log_tiles(some.X, left_out.take(part)):
            terms, log_scale = exponentiate(log_terms)
            of_kernels = np.log(row_sums(terms)) + log_scale
            log_totals[rows] = np.logaddexp(of_kernels, log_totals[rows])
            to_shares = np.exp(log_scale - log_totals[rows])
            means[rows] = to_shares[:, None] * np.dot(terms, values)
            usage += np.dot(some.weights[rows] * to_shares, terms)
            matching = kernels.matching_sums(some.X[rows], terms)
            matches[rows] = to_shares[:, None] * matching
        return Responsibilities(log_totals, means, usage, matches)

    parts = execution.over_rows(of_queries, len(queries), len(kernels))
    return Responsibilities(
        np.concatenate([part.log_totals for part in parts]),
        np.concatenate([part.means for part in parts]),
        np.sum([part.usage for part in parts], axis=0),
        np.concatenate([part.matches for part in parts]),
    )


# --------------------------------------------------------------------------------------
# The part of EM that learns the kernels of categorical columns.


# With more levels, a table has too many entries to learn from the held-out rows.
_MOST_LEVELS_OF_A_MATRIX = 32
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
    def none(cls, n_rows: int) -> Labels:
        return cls(np.empty((n_rows, 0), np.intp), np.empty((n_rows, 0), bool), ())

    def as_queries(self, rows: Array) -> Array:
        return np.where(self.is_known[rows], self.codes[rows], np.nan)

    def log_shares(self, rows: Array) -> Array:
        """The log-probability of each row's levels, if columns are independent."""
        total = np.zeros(len(rows))
        for k, shares in enumerate(self.shares):
            total += np.log(shares[self.codes[rows, k]]) * self.is_known[rows, k]
        return total

    def first_transitions(self) -> tuple[TransitionKernel, ...]:
        stay = _FIRST_KEPT / max(len(self.shares), 2 * _FIRST_KEPT)
        simple = [TransitionKernel(shares, stay) for shares in self.shares]
        return tuple(
            TransitionKernel(each.shares, each.stay, each.simple_matrix())
            if len(each.shares) <= _MOST_LEVELS_OF_A_MATRIX
            else each
            for each in simple
        )


def best_transitions(
    old: tuple[TransitionKernel, ...], held: Points, level_sums: Array, matches: Array
) -> tuple[TransitionKernel, ...]:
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
        if each.matrix is None:
            same = np.bincount(codes, weights * matches[rows, k], n_levels)
            found.append(_simple_kernel(each, same, weights.sum()))
            continue
        sums, level_sums = np.hsplit(level_sums, [n_levels])
        # (n_levels, n_levels): observations by the kernel's level and by their own
        counts = (sums[rows].T * weights) @ np.eye(n_levels)[codes]
        simple = _simple_kernel(each, np.diag(counts), counts.sum())
        counts += _PRIOR_PER_LEVEL * n_levels * simple.simple_matrix()
        table = counts / counts.sum(axis=1, keepdims=True)
        found.append(TransitionKernel(simple.shares, simple.stay, table))
    return tuple(found)


def _simple_kernel(
    old: TransitionKernel, same: Array, total: float
) -> TransitionKernel:
    """`same` counts the observations of each level that a kernel of that level gave."""
    stayed = same @ (old.stay / (old.stay + (1 - old.stay) * old.shares))
    # Half an observation on each side keeps every level possible (Jeffreys' prior).
    return TransitionKernel(old.shares, float(stayed + 0.5) / (total + 1))


def keeping_shares(each: TransitionKernel, shares: Array) -> TransitionKernel:
    """The nearest kernel whose draws have these shares, if its rows have them too.

    This is iterative proportional fitting (Deming and Stephan 1940).
    """
    if each.matrix is None:
        return TransitionKernel(shares, each.stay)
    table = each.matrix
    for _ in range(_RAKING_STEPS):
        table = table * (shares / (shares @ table))
        table /= table.sum(axis=1, keepdims=True)
    return TransitionKernel(shares, each.stay, table)


def level_shares(codes: Array, weights: Array, n_codes: list[int]) -> tuple[Array, ...]:
    """Those of each column, among the rows that have a level there."""
    found = []
    for column, count in zip(codes.T, n_codes, strict=True):
        is_known = ~np.isnan(column)
        totals = np.bincount(column[is_known].astype(np.intp), weights[is_known], count)
        found.append((totals / totals.sum()).clip(1e-300))
    return tuple(found)
