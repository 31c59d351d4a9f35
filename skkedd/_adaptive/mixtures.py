"""Gaussian mixtures beside the kernels, which steady the derivatives.

With several features, the slope of a kernel sum is noisy, and that of a small mixture
is smooth but biased. Stacked density estimation (Smyth and Wolpert 1999) gives the
kernels, and the mixtures of each size, the shares with the best held-out likelihood.
A size keeps the mixtures of all its folds, whose mean is smoother than any one.

scikit-learn's GaussianMixture takes no weights, and is too slow for fifty fits.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from sklearn.cluster import kmeans_plusplus

from .._core.orders import partials
from .._core.typing import Array
from .._data.points import Points
from .._data.thinning import neutral_order, thinned_with_index
from .._density.mixture.components import with_covariances
from .._density.mixture.em import FARTHEST_EM_ROW, LEAST_VARIANCE, Background
from .._sums.execution import Execution
from .._sums.multivariate.covariances import FullKernels
from .._sums.multivariate.tiles import exponentiate
from .estimate import MultivariateAdaptive
from .settings import EncodedSample
from .transformation import log_jacobians

_N_FOLDS = 5
FEWEST_ROWS = 2 * _N_FOLDS  # distinct ones, for each component
MOST_FEATURES = 64  # a step of EM grows with their square
_MOST_ROWS = 10_000  # with more, the kernels take over the detail that these miss
_MOST_MONOMIALS = 2**23  # of all rows, which take 64 MB
_SIZES = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48)
_PATIENCE = 2  # sizes after the best one so far, before the search ends
_MOST_STEPS = 50
_LEAST_GAIN = 1e-3  # in mean log-density, for EM to go on; as in scikit-learn
# A covariance is shrunk towards the pooled one, with the weight of this many
# observations for each of its entries (benchmarks/derivatives.py).
_PRIOR_PER_ENTRY = 1 / 3
_STACKING_STEPS = 200  # of EM; each is one small matrix product
_LEAST_SHARE = 0.02  # a size with less is not worth its time in queries


class Mixture(NamedTuple):
    weights: Array  # (k,)
    means: Array  # (k, d)
    covariances: Array  # (k, d, d)


class HeldOutMixtures:
    """Mixtures of growing sizes, fitted to the folds of some encoded rows."""

    def __init__(self, encoded: EncodedSample, draws: Points) -> None:
        d = draws.n_features
        self._pairs = np.triu_indices(d + 1)
        most = min(_MOST_ROWS, _MOST_MONOMIALS // len(self._pairs[0]))
        few, index = thinned_with_index(draws, most)
        order = neutral_order(few.X)
        few = few.take(order)
        self.encoded = encoded
        self.index = index[order]  # of the rows, among the draws
        self.rows = few
        self._Y = encoded.encode(few.X).clip(-FARTHEST_EM_ROW, FARTHEST_EM_ROW)
        padded = np.c_[self._Y, np.ones(len(few))].T
        self._monomials = padded[self._pairs[0]] * padded[self._pairs[1]]  # (m, n_rows)
        self._folds = np.random.default_rng(0).permutation(len(few)) % _N_FOLDS
        self._log_jacobians = log_jacobians(encoded.columns, few.X)

        # For each size: the mixture of each fold, and the log-density in standard units
        # that each row has under the one which did not see it.
        self.by_size: list[tuple[Mixture, ...]] = []
        self.logs: list[Array] = []
        self._grow(encoded.problem.execution.quiet)

    @property
    def score(self) -> float:
        """The held-out mean log-density of the best size."""
        return float(np.max(self.logs @ self.rows.weights))

    def _grow(self, execution: Execution) -> None:
        rows = self.rows
        n, d = rows.X.shape
        sizes = [size for size in _SIZES if size * FEWEST_ROWS <= n]
        # A row that no component reaches would otherwise decide alone.
        background = Background.around(replace(rows, X=self._Y))
        log_floors = background.log_terms(self._Y) - d / 2 * math.log(2 * math.pi)
        starts = [self._start(fold, sizes[-1]) for fold in range(_N_FOLDS)]
        for size in sizes:
            tasks = [(counts, seeds[:size]) for counts, seeds in starts]
            mixtures, logs = zip(*execution.map(self._fit, tasks), strict=True)
            held_out = np.array(logs)[self._folds, np.arange(n)]
            self.by_size.append(mixtures)
            self.logs.append(np.logaddexp(held_out, log_floors) + self._log_jacobians)
            if np.argmax(self.logs @ rows.weights) + _PATIENCE < len(self.logs):
                break

    def _start(self, fold: int, size: int) -> tuple[Array, Array]:
        """The rows' numbers of observations outside a fold, and seeds among those."""
        is_seen = self._folds != fold
        counts = is_seen * self.rows.weights * self.rows.effective_size
        seeds = kmeans_plusplus(
            self._Y[is_seen], size, sample_weight=counts[is_seen], random_state=fold
        )[0]
        return counts, seeds

    def _fit(self, counts: Array, seeds: Array) -> tuple[Mixture, Array]:
        """By EM, with its log-density at every row."""
        distances = np.vecdot(seeds, seeds)[:, None] - 2 * seeds @ self._Y.T
        shares = distances.argmin(axis=0) == np.arange(len(seeds))[:, None]  # (k, n)
        before = -np.inf
        for _ in range(_MOST_STEPS):
            mixture = self._m_step(shares * counts)
            roots = np.linalg.cholesky(mixture.covariances)
            kernels = FullKernels.of(mixture.means, mixture.weights, roots)
            log_terms = np.dot(kernels.coefficients.T, self._monomials)
            shares, log_scale = exponentiate(log_terms.T)
            totals = shares.sum(axis=1)
            shares = shares.T / totals
            logs = np.log(totals) + log_scale
            score = counts @ logs / counts.sum()
            if score - before < _LEAST_GAIN:
                break
            before = score
        return mixture, logs - self._Y.shape[1] / 2 * math.log(2 * math.pi)

    def _m_step(self, counts: Array) -> Mixture:
        """From the observations (k, n_rows) that each component has at each row."""
        d = self._Y.shape[1]
        first, second = self._pairs
        moments = np.empty((len(counts), d + 1, d + 1))
        moments[:, first, second] = np.dot(counts, self._monomials.T)
        moments[:, second, first] = moments[:, first, second]
        totals = moments[:, d, d] + 1e-9
        means = moments[:, :d, d] / totals[:, None]
        scatter = moments[:, :d, :d] - moments[:, :d, d:] * means[:, None]
        prior = _PRIOR_PER_ENTRY * d * (d + 1) / 2
        scatter += prior * scatter.sum(axis=0) / totals.sum()
        covariances = scatter / (totals + prior)[:, None, None]
        # As the kernels do, components hide the rounding of a column.
        least = np.maximum(self.encoded.rounding.floors(means) ** 2, LEAST_VARIANCE)
        covariances[:, range(d), range(d)] += least
        return Mixture(totals / totals.sum(), means, covariances)


def stacked(
    estimate: MultivariateAdaptive, mixtures: HeldOutMixtures, is_full: bool
) -> MultivariateAdaptive:
    """The estimate, with the mixtures as one more part before its background."""
    d = estimate.n_features
    rows = mixtures.rows
    if estimate.knows_own_kernels:
        places = np.unique(estimate.independent[1], return_index=True)[1]
        sums = estimate.left_out_partials(places[mixtures.index], partials(0, d))
    else:  # a patch is shared by many rows, so that none of them counts for much
        sums = estimate.partials_at(rows.X, partials(0, d), relative=True)
    # Akaike's penalty, as the kernels' shape and shrinkage were fitted to these rows.
    n_parameters = 1.5 * d * (d + 1) if is_full else 3 * d
    of_kernels = sums.log() - n_parameters / rows.effective_size
    kernel_share, *shares = _stacking_shares(
        np.array([of_kernels, *mixtures.logs]), rows
    )
    kept = [
        mixture._replace(weights=share * mixture.weights)
        for share, folds in zip(shares, mixtures.by_size, strict=True)
        for mixture in folds
        if share
    ]
    if not kept:
        return estimate
    weights, means, covariances = map(np.concatenate, zip(*kept, strict=True))
    points = Points(means, weights, weights).divided_by(weights.sum())
    *kernels, background = estimate.parts
    like = replace(kernels[0], points=points, sizes=None, on_grid=False)
    *of_parts, of_background = estimate.shares
    parts: Any = *kernels, with_covariances(like, covariances), background
    return replace(
        estimate,
        parts=parts,
        shares=np.r_[
            kernel_share * np.array(of_parts),
            sum(shares) * sum(of_parts),
            of_background,
        ],
    )


def _stacking_shares(logs: Array, rows: Points) -> Array:
    """From held-out log-densities of shape (n_models, n_rows), the kernels' first."""
    logs = logs - logs.max(axis=0)
    densities = np.exp(logs)
    shares = np.full(len(logs), 1 / len(logs))
    for _ in range(_STACKING_STEPS):
        shares *= densities @ (rows.weights / (shares @ densities))
    # If the data do come from a mixture, the other models only add noise. So together
    # they must gain what the Bayesian information criterion charges for two weights.
    n = rows.effective_size
    best = 1 + np.argmax(logs[1:] @ rows.weights)
    gain = n * rows.weights @ (np.log(shares @ densities) - logs[best])
    if gain < math.log(n):
        shares = 1.0 * (np.arange(len(logs)) == best)
    shares[1:] *= shares[1:] > _LEAST_SHARE
    shares[0] = max(shares[0], 1e-9)  # a trace, as the kernels also set the units
    return shares / shares.sum()
