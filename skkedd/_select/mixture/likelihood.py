"""Gaussian kernels with the greatest leave-one-out likelihood, by the EM algorithm.

Row j has the kernel N(A y_j + b, s_j^2 H). The sizes s_j are given, and EM (Dempster,
Laird and Rubin 1977) finds H, A and b. The last two pull the centres inwards, which
undoes the kernel's own spread (West 1993). Along a direction in which the data are
normal, the centres can all meet in one point. Categorical columns multiply each kernel
by a probability, which the same steps learn.

A step takes O(rows x held-out rows x features) time.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._data.points import Table
from ..._data.support import Support
from ..._data.thinning import thinned_with_index
from ..._model.bandwidth import Bandwidth, whitening_of
from ..._model.components import Components
from ..._sums.execution import Execution, one_blas_thread
from ..._sums.table.levels import Transitions, one_hot
from ..._sums.table.mixed import MixedKernels
from ..._sums.table.reductions import responsibilities
from ..._sums.table.tiles import GaussianKernels, LeftOut
from ..._typing import Array
from .transitions import Labels, best_transitions

_MOST_HELD_OUT = 1000  # rows, from which a few dozen parameters are steady
# In robust variances: a tenth of scikit-learn's reg_covar, for collinear columns.
LEAST_VARIANCE = 1e-7
_INLYING = 5.0  # robust deviations, which hold all of any normal sample


@dataclass(frozen=True, eq=False)
class Parameters:
    matrix: Array  # (d, d): H
    pull: Array  # (d + 1, d): the transpose of A, with b as a last row
    sizes: Array  # (n_rows,)
    score: float = -math.inf  # the mean leave-one-out log-density, plus a constant
    transitions: tuple[Transitions, ...] = ()  # of the categorical columns

    @classmethod
    def unpulled(cls, matrix: Array, sizes: Array) -> "Parameters":
        return cls(matrix, no_pull(len(matrix)), sizes)

    def centres(self, Y: Array) -> Array:
        near = inlying_part(Y)
        return Y - near + near @ self.pull[:-1] + self.pull[-1]

    def kernels(self, rows: Table, codes: Array) -> MixedKernels:
        whitening = whitening_of(self.matrix)
        centres = self.centres(rows.X) @ whitening
        gaussian = GaussianKernels.of(centres, rows.weights, sizes=self.sizes)
        return MixedKernels(gaussian, whitening, codes, self.transitions)


class Guard(NamedTuple):
    """One more normal component, which EM leaves as it is."""

    mean: Array
    covariance: Array
    weight: float

    def log_terms(self, Y: Array) -> Array:
        root = np.linalg.cholesky(self.covariance)
        Z = np.linalg.solve(root, (Y - self.mean).T).T
        return math.log(self.weight) - np.log(np.diag(root)).sum() - np.vecdot(Z, Z) / 2

    def components(self, support: Support, execution: Execution) -> Components:
        centre = Table.of_one_row(support.clip(self.mean[None])[0])
        bandwidth = Bandwidth.of_matrix(self.covariance)
        return Components(centre, bandwidth, support, execution)


def no_pull(d: int) -> Array:
    return np.eye(d + 1, d)


def inlying_part(Y: Array) -> Array:
    """Rows scaled back into the bulk. Only this is pulled, so far rows stay put."""
    return Y / np.maximum(np.abs(Y).max(axis=1, keepdims=True, initial=0) / _INLYING, 1)


class LeftOutLikelihood:
    """Of a few thousand rows at most, with a median of 0 and a robust scale of 1.

    No kernel gets variances below `least_variances`, in any direction. The held-out
    rows are scored as if blurred by normal noise of `noise_variances`. Without that,
    the exact ties of a discrete column would reward ever smaller kernels.
    """

    def __init__(
        self,
        rows: Table,
        least_variances: Array,
        guard: Guard | None = None,
        noise_variances: Array | float = 0.0,
        labels: Labels | None = None,
    ) -> None:
        self._noise = np.diag(np.full(rows.n_features, noise_variances))
        self.rows = rows
        self.labels = labels or Labels.none(len(rows))
        self.held_out, index = thinned_with_index(rows, _MOST_HELD_OUT)
        self.held_rows = index
        self._held_codes = replace(self.held_out, X=self.labels.as_queries(index))
        self._left_out = LeftOut.own_rows(rows, index)
        self._least_variances = np.maximum(least_variances, LEAST_VARIANCE)
        self._log_guard = np.full(len(index), -np.inf)
        if guard is not None:
            self._log_guard = guard.log_terms(self.held_out.X)
            self._log_guard += self.labels.log_shares(index)

    def improve(
        self, parameters: Parameters, n_steps: int, is_full: bool, pulls: bool
    ) -> Parameters:
        """Steps of EM. The score is that before the last, so it is a lower bound."""
        d = self.rows.n_features
        for _ in range(n_steps):
            with one_blas_thread():
                score, moments, share, transitions = self._e_step(parameters)
            # If the guard takes most rows, the few others could be fitted exactly.
            n_rows = share * self.held_out.effective_size
            if n_rows < (3 * d if is_full else 8):
                return replace(parameters, score=score)
            pull = _best_pull(moments, is_full) if pulls else parameters.pull
            matrix = self.floored(_residual_covariance(moments, pull, is_full))
            parameters = Parameters(matrix, pull, parameters.sizes, score, transitions)
        return parameters

    def floored(self, matrix: Array) -> Array:
        """The nearest matrix that exceeds the least variances in every direction."""
        least = np.sqrt(np.outer(self._least_variances, self._least_variances))
        values, axes = np.linalg.eigh(matrix / least)
        return (axes * np.maximum(values, 1)) @ axes.T * least

    def _e_step(self, parameters: Parameters) -> "_Expectation":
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
            self._log_guard - log_determinant,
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
    share: float  # of the held-out rows that the kernels take from the guard
    transitions: tuple[Transitions, ...]  # the M-step of the categories, already made


def _best_pull(moments: Array, is_full: bool) -> Array:
    """The M-step for A and b: least squares, on all features or each on its own."""
    d = len(moments) // 2
    # A slight ridge towards no pull holds collinear columns in place.
    ridge = LEAST_VARIANCE * np.eye(d + 1)
    gram = moments[d:, d:] + ridge  # (d + 1, d + 1)
    cross = moments[d:, :d] + ridge @ no_pull(d)  # (d + 1, d)
    if is_full:
        return np.linalg.solve(gram, cross)
    pull = np.zeros((d + 1, d))
    for k in range(d):
        used = [k, d]  # the feature itself, and the intercept
        pull[used, k] = np.linalg.solve(gram[np.ix_(used, used)], cross[used, k])
    return pull


def _residual_covariance(moments: Array, pull: Array, is_full: bool) -> Array:
    """The M-step for H."""
    to_residual = np.vstack([np.eye(pull.shape[1]), -pull])  # (2d + 1, d)
    covariance = to_residual.T @ moments @ to_residual
    return covariance if is_full else np.diag(np.diag(covariance))
