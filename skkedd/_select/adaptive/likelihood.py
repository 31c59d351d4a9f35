"""The kernels of several features, by leave-one-out likelihood.

Row j has the kernel N(A y_j + b, s_j^2 H). Its size s_j follows the distance to its
neighbours (Breiman, Meisel and Purcell 1977). A and b draw the centres in, which undoes
the kernel's own spread (West 1993): along a direction in which the data are normal,
they can go all the way to one normal. H, A and b come from the EM algorithm.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import chunks
from ..._data.points import WeightedTable
from ..._typing import Array
from ..reference import normal_reference

# A step of EM is then 30 ms, and its estimates of a few dozen numbers are steady.
MOST_ROWS = 3000
_MOST_HELD_OUT = 1000
# In robust variances: a tenth of scikit-learn's reg_covar, for collinear columns.
_LEAST_VARIANCE = 1e-7
_SIZE_RANGE = (0.25, 16.0)  # so that neither a clump nor an outlier runs away
_FAR = 1e3  # in robust deviations; squares expanded about 0 keep 1e-10 up to here
_PULLED = 5.0  # robust deviations, which hold all of any normal sample
# One wide kernel, of one observation's weight, catches stray rows. It has this many
# times the data's covariance, after this share of a variance is added to each.
_GUARD = (4.0, 0.02)


@dataclass(frozen=True, eq=False)
class Kernels:
    matrix: Array  # H
    pull: Array  # A over b, of shape (d + 1, d)
    adaptivity: float
    score: float = -math.inf  # the mean leave-one-out log-density

    def centres(self, Y: Array) -> Array:
        near = _drawn_in(Y)
        return Y - near + near @ self.pull[:-1] + self.pull[-1]


def _drawn_in(Y: Array) -> Array:
    """The pull acts on this part of a row, so that an outlier keeps its kernel."""
    return Y / np.maximum(np.abs(Y).max(axis=1, keepdims=True) / _PULLED, 1)


class Likelihood:
    """Of distinct rows of robust scale 1, whose rounding needs variances `floor`."""

    def __init__(self, rows: WeightedTable, n: float, floor: Array) -> None:
        self.Y = rows.X.clip(-_FAR, _FAR)
        self.weights = rows.weights
        self.n = n
        self.d = rows.n_features
        self.floor = np.maximum(floor, _LEAST_VARIANCE)
        self.held_out = np.unique(
            np.linspace(0, len(rows) - 1, _MOST_HELD_OUT).astype(int)
        )
        self._logs = np.zeros(len(rows))
        self.mean = self.weights @ _drawn_in(self.Y)
        self.covariance = np.cov(_drawn_in(self.Y).T, aweights=self.weights, ddof=0)
        self.guard = _GUARD[0] * (self.covariance + _GUARD[1] * np.eye(self.d))
        root = np.linalg.cholesky(self.guard)
        z = np.linalg.solve(root, (self.Y[self.held_out] - self.mean).T)
        self._guard = (
            -np.sum(z * z, axis=0) / 2 - np.log(np.diag(root)).sum() - math.log(n)
        )

    def start(self, is_full: bool, adaptivity: float) -> Kernels:
        shape = self.covariance if is_full else np.diag(np.diag(self.covariance))
        matrix = self.floored(shape * normal_reference(self.n, 0, self.d) ** 2)
        self.measure(matrix)
        return Kernels(matrix, np.eye(self.d + 1, self.d), adaptivity)

    def measure(self, matrix: Array) -> None:
        """Take the neighbours' distances anew, as this matrix sees them."""
        self._inverse = np.linalg.inv(np.linalg.cholesky(matrix))
        self._typical = 0.0
        self._logs = self._log_distances(self.Y)
        self._typical = float(self.weights @ self._logs)
        self._logs -= self._typical

    def sizes(self, adaptivity: float, Y: Array | None = None) -> Array:
        logs = self._logs if Y is None or not adaptivity else self._log_distances(Y)
        if Y is not None and not adaptivity:
            return np.ones(len(Y))
        return np.exp(adaptivity * logs).clip(*_SIZE_RANGE)

    def improve(
        self, kernels: Kernels, steps: int, is_full: bool, pulls: bool
    ) -> Kernels:
        """Steps of EM. The score is that before the last, so it is a lower bound."""
        for _ in range(steps):
            score, moments, total = self._expectation(kernels)
            d = self.d
            pull = kernels.pull
            # If the guard takes most rows, the few others could be fitted exactly.
            if total < 0.5 or total * len(self.held_out) < (3 * d if is_full else 8):
                return replace(kernels, score=score)
            if pulls:
                pull = self._regression(moments, total, is_full)
            residual = np.vstack([np.eye(d), -pull])
            matrix = residual.T @ moments @ residual / total
            matrix = matrix if is_full else np.diag(np.diag(matrix))
            kernels = replace(
                kernels, matrix=self.floored(matrix), pull=pull, score=score
            )
        return kernels

    def _regression(self, moments: Array, total: float, is_full: bool) -> Array:
        d, identity = self.d, np.eye(self.d + 1, self.d)
        # A slight ridge towards no pull holds collinear columns in place.
        ridge = 1e-7 * total * np.eye(d + 1)
        own = moments[d:, d:] + ridge
        cross = moments[d:, :d] + ridge @ identity
        if is_full:
            return np.linalg.solve(own, cross)
        pull = np.zeros((d + 1, d))
        for k in range(d):
            pull[[k, d], k] = np.linalg.solve(
                own[np.ix_([k, d], [k, d])], cross[[k, d], k]
            )
        return pull

    def _expectation(self, kernels: Kernels) -> tuple[float, Array, float]:
        """The score, the moments of (held-out row, row, 1), and their weight."""
        inverse = np.linalg.inv(np.linalg.cholesky(kernels.matrix))
        d = self.d
        precision = self.sizes(kernels.adaptivity) ** -2.0
        C = kernels.centres(self.Y) @ inverse.T
        Q = self.Y[self.held_out] @ inverse.T
        offset = (
            np.log(self.weights)
            + d / 2 * np.log(precision)
            + np.log(np.diag(inverse)).sum()
        )
        right = np.c_[C, -np.ones(len(C)) / 2, -np.sum(C * C, axis=1) / 2].T * precision
        right[-1] += offset
        left = np.c_[Q, np.sum(Q * Q, axis=1), np.ones(len(Q))]
        near = _drawn_in(self.Y)
        sources = np.c_[near, np.ones(len(C)), self.Y - near]
        shares = self.weights[self.held_out] / self.weights[self.held_out].sum()
        score = 0.0
        total = 0.0
        by_source = np.zeros(len(C))
        means = np.empty((len(Q), 2 * d + 1))
        for rows in chunks(len(Q), 2**16 // len(C)):
            terms = left[rows] @ right
            terms[np.arange(len(terms)), self.held_out[rows]] = -np.inf
            top = np.maximum(terms.max(axis=1), self._guard[rows])
            terms -= top[:, None]
            np.exp(np.maximum(terms, -100, out=terms), out=terms)
            kept = terms.sum(axis=1)
            sums = kept + np.exp(self._guard[rows] - top)
            score += shares[rows] @ (np.log(sums) + top)
            total += shares[rows] @ (kept / sums)
            by_source += shares[rows] / sums @ terms
            means[rows] = (
                terms @ (sources * precision[:, None]) * (shares[rows] / sums)[:, None]
            )
        held = self.Y[self.held_out]
        cross = held.T @ means
        own = sources.T * (by_source * precision) @ sources
        moments = np.block([[held.T * means[:, d] @ held, cross], [cross.T, own]])
        # What the pull leaves alone is taken off the held-out row.
        less_rest = np.vstack([np.eye(2 * d + 1), -np.eye(d, 2 * d + 1)])
        return score, less_rest.T @ moments @ less_rest, total

    def _log_distances(self, Y: Array) -> Array:
        """To the root-nth nearest of the rows, less their mean."""
        Z = self.Y @ self._inverse.T
        rank = min(round(len(self.Y) ** 0.5), len(self.Y) - 1)
        norms = np.sum(Z * Z, axis=1)
        found = np.empty(len(Y))
        for rows in chunks(len(Y), 2**17 // len(Z)):
            some = Y[rows].clip(-_FAR, _FAR) @ self._inverse.T
            squares = -2 * some @ Z.T + norms
            squares.partition(rank, axis=1)
            found[rows] = squares[:, rank] + np.sum(some * some, axis=1)
        return np.log(np.maximum(found, 1e-6)) / 2 - self._typical

    def floored(self, matrix: Array) -> Array:
        """The nearest matrix that exceeds the floor in every direction."""
        unit = np.sqrt(np.outer(self.floor, self.floor))
        values, axes = np.linalg.eigh(matrix / unit)
        return (axes * np.maximum(values, 1)) @ axes.T * unit
