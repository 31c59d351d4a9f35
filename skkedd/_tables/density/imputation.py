"""Values for the missing values of training rows, so that every row can have a kernel.

Each is drawn from its distribution given the rest of its row, as in stochastic EM
(Celeux and Diebolt 1985). That is right if values are missing at random (Rubin 1976).
Where a column has a point mass, its number is such a missing value too.
"""

import numpy as np

from ..._core.arrays import chunks, one_blas_thread
from ..._core.typing import Array, Random
from ..._density.mixture.em import inlying_part
from ..._sums.multivariate.mixed import MissingDirections, MixedKernels
from ..._sums.multivariate.tiles import exponentiate, pick

_SWEEPS = 5  # of the chained equations, which seldom need more (Buuren 2018)
_MOST_INDICATORS = 8  # the commonest levels of a column, as regressors
# A donor that lacks a wanted value loses this much log-weight, and so serves only if no
# other is anywhere near.
_LOG_PENALTY = 50.0
_GROUP_SIZE = 64  # about the root of the number of kernels
_ROWS_AT_ONCE = 4096  # which bounds the memory of their missing values


def first_guess(
    Y: Array, codes: Array, weights: Array, shares: tuple[Array, ...], rng: Random
) -> tuple[Array, Array]:
    """Numbers by chained linear regressions, and levels by their shares alone."""
    indicators = [np.ones((len(Y), 1))]
    codes = codes.copy()
    for column, share in zip(codes.T, shares, strict=True):
        common = np.argsort(-share.round(12), kind="stable")[:_MOST_INDICATORS]
        is_missing = np.isnan(column)
        centred = (column[:, None] == common) - share[common]
        indicators.append(centred * ~is_missing[:, None])
        column[is_missing] = rng.choice(len(share), is_missing.sum(), p=share)

    is_missing = np.isnan(Y)
    Y = np.where(is_missing, 0, Y)
    for k in np.tile(np.flatnonzero(is_missing.any(axis=0)), _SWEEPS):
        near = inlying_part(Y)
        design = np.hstack([np.delete(near, k, axis=1), *indicators])  # (n_rows, p)
        wanted = is_missing[:, k]
        Y[wanted, k] = _regression_draws(design, near[:, k], weights, wanted, rng)
    return Y, codes.astype(np.intp)


def _regression_draws(
    design: Array, y: Array, weights: Array, wanted: Array, rng: Random
) -> Array:
    """Predictions for the wanted rows, each plus a random left-out residual."""
    known = design[~wanted]  # (n_known, p)
    if not len(known):
        return rng.standard_normal(len(design))
    shares = weights[~wanted] / weights[~wanted].sum()
    weighted = known.T * shares
    ridge = shares @ shares * np.eye(design.shape[1])  # of one observation
    solved = np.linalg.solve(weighted @ known + ridge, weighted)  # (p, n_known)
    coefficients = solved @ y[~wanted]
    leverages = np.vecdot(known, solved.T)
    residuals = (y[~wanted] - known @ coefficients) / (1 - leverages)
    return design[wanted] @ coefficients + rng.choice(residuals, wanted.sum(), p=shares)


class Donors:
    """Kernels from which the missing values of other rows are drawn.

    `lacks` says, for each kernel and column, whether its row had no value there.
    """

    def __init__(self, kernels: MixedKernels, lacks: Array) -> None:
        self._kernels = kernels
        self._penalties = _LOG_PENALTY * lacks.T  # (n_columns, n_kernels)

    def complete(
        self, X: Array, lacks: Array, rng: Random, smooths_levels: bool
    ) -> tuple[Array, Array]:
        """The numbers and the codes of rows, without missing values.

        Copying a donor's level is the least biased. But EM would take such a copy for
        a real match, so it needs `smooths_levels`, which draws from the donor's kernel.
        """
        d = len(self._kernels.whitening)
        X = X.copy()
        incomplete = np.flatnonzero(np.isnan(X).any(axis=1))
        counts = np.isnan(X[incomplete, :d]).sum(axis=1)
        incomplete = incomplete[np.argsort(counts, kind="stable")]
        for part in chunks(len(incomplete), _ROWS_AT_ONCE):
            rows = incomplete[part]
            donors = self._choose(X[rows], lacks[rows], rng)
            numbers = self._numbers(X[rows, :d], donors, rng)
            codes = self._kernels.codes[donors]
            if smooths_levels:
                transitions = self._kernels.transitions
                for column, each in zip(codes.T, transitions, strict=True):
                    column[:] = each.draw(column, rng)
            X[rows] = np.where(np.isnan(X[rows]), np.hstack([numbers, codes]), X[rows])
        return X[:, :d], X[:, d:].astype(np.intp)

    def _choose(self, X: Array, lacks: Array, rng: Random) -> Array:
        """A kernel for each row, in proportion to its density at the known values."""
        uniforms = rng.uniform(size=(len(X), 2))
        donors = np.empty(len(X), dtype=np.intp)
        with one_blas_thread():
            for rows, log_terms in self._kernels.log_tiles(X):
                if lacks[rows].any():
                    log_terms -= lacks[rows] @ self._penalties
                donors[rows] = _pick_in_groups(
                    exponentiate(log_terms, np.float32)[0], uniforms[rows]
                )
        return donors

    def _numbers(self, Y: Array, donors: Array, rng: Random) -> Array:
        """A draw from each donor's Gaussian, given the known numbers."""
        gaussian = self._kernels.gaussian
        noise = gaussian.sizes[donors, None] * rng.standard_normal(Y.shape)
        wanted = MissingDirections(Y, self._kernels.whitening)
        Z = wanted.projected + wanted.along(gaussian.centres[donors] + noise)
        return Z @ np.linalg.inv(self._kernels.whitening)


def _pick_in_groups(terms: Array, uniforms: Array) -> Array:
    """For each row a column, in proportion to its term, from two uniform draws.

    A running total over a whole row is slow, so a group of columns is picked first.
    """
    starts = np.arange(0, terms.shape[1], _GROUP_SIZE)
    groups = pick(np.add.reduceat(terms, starts, axis=1), uniforms[:, :1])
    columns = starts[groups, None] + np.arange(_GROUP_SIZE)  # (n_rows, group size)
    within = np.take_along_axis(terms, columns % terms.shape[1], axis=1)
    within *= columns < terms.shape[1]
    return starts[groups] + pick(within, uniforms[:, 1:])
