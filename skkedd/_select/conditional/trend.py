"""A trend through all rows, and what it would be at a row without that row.

With more sites than landmarks, this is the sparse Gaussian process of Snelson and
Ghahramani (2006), which takes O(sites x landmarks^2) time. With fewer it is exact.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular

from ..._arrays import chunks
from ..._data.points import Table
from ..._data.thinning import thinned_by_group
from ..._model.columns.features import Features
from ..._model.conditional.trend import Covariance, Trend
from ..._sums import Execution
from ..._typing import Array
from .evidence import best_covariance
from .sites import Sites

MOST_SEARCHED = 2000  # rows, on which the search for a covariance takes a second or two
_MOST_LANDMARKS = 1500  # with which 10,000 rows take as long again
MOST_FITTED = 50_000  # rows, over 30 to a landmark; more would add little but time
_SITES_AT_ONCE = 2048
_JITTER = 1e-9  # of the greatest variance, for landmarks that coincide


class Targets(NamedTuple):
    """What a trend is fitted to."""

    rows: Table  # their features are in compact form
    groups: Array  # (n_rows,): thinning keeps some rows of each
    of: Callable[[Array], Array]  # from indices of rows to their (n, k) targets

    def thinned(self, most: int) -> tuple["Targets", Array]:
        rows, index = thinned_by_group(self.rows, self.groups, most)
        return Targets(rows, self.groups[index], lambda i: self.of(index[i])), index


class TrendFit:
    def __init__(
        self,
        features: Features,
        targets: Targets,
        execution: Execution,
        like: Trend | None = None,
    ) -> None:
        """`like` is a trend of fewer rows, whose covariance need not be found again."""
        self._features = features
        self._targets = targets
        origin, scale = (like.origin, like.scale) if like else _moments(targets)
        self._standard = targets._replace(of=lambda i: (targets.of(i) - origin) / scale)
        covariance = like.covariance if like else self._search()

        self._sites, self._site_of = _sites(self._standard)
        self._landmarks = np.arange(len(self._sites.values))
        if len(self._landmarks) > _MOST_LANDMARKS:
            chosen = targets.thinned(_MOST_LANDMARKS)[1]
            self._landmarks = np.unique(self._site_of[chosen])
        self._covariance = covariance
        landmarks = self._sites.values[self._landmarks]
        self._inputs = features.expand(landmarks)
        prior = covariance.between(self._inputs, self._inputs)  # (m, m)
        prior[np.diag_indices(len(prior))] += _JITTER * prior.diagonal().max()
        self._prior_root = cholesky(prior, lower=True, check_finite=False)

        self._posterior_root, self._slopes = self._regress(execution)
        coefficients = solve_triangular(self._prior_root.T, self._slopes)
        self.trend = Trend(features, covariance, landmarks, coefficients, origin, scale)

    def left_out(self, rows: Array) -> tuple[Array, Array]:
        """As `Trend.at`, at these rows, each without its own weight."""
        table = self._targets.rows
        sites = self._site_of[rows]
        basis, noise, distances = self._basis(sites)
        solved = solve_triangular(self._posterior_root, basis.T, lower=True)
        own_shares = (
            table.own[rows] * table.effective_size / self._sites.precisions[sites]
        )
        leverages = np.sum(solved**2, axis=0) / noise * own_shares
        leverages = np.minimum(leverages, 1 - 1e-12)[:, None]
        targets = self._standard.of(rows)
        means = targets - (targets - basis @ self._slopes) / (1 - leverages)

        is_gone = (sites[:, None] == self._landmarks) & (own_shares[:, None] > 1 - 1e-9)
        nearest = np.where(is_gone, np.inf, distances).min(axis=1)
        variances = self._covariance.variances_given_one(nearest)
        scale = self.trend.scale
        return self.trend.origin + scale * means, scale**2 * variances

    def _search(self) -> Covariance:
        few = self._standard.thinned(MOST_SEARCHED)[0]
        return best_covariance(self._features, _sites(few)[0])

    def _regress(self, execution: Execution) -> tuple[Array, Array]:
        """Ridge regression on the basis: its Gram matrix's root, and its slopes."""
        parts = list(chunks(len(self._sites.values), _SITES_AT_ONCE))
        gram = np.eye(len(self._landmarks))
        cross = np.zeros((len(gram), self._sites.means.shape[1]))
        for few in chunks(len(parts), 4):  # as each result is a large matrix
            tasks = [(part,) for part in parts[few]]
            for more_gram, more_cross in execution.map(self._normal_equations, tasks):
                gram += more_gram
                cross += more_cross
        root = cholesky(gram, lower=True, check_finite=False)
        return root, cho_solve((root, True), cross)

    def _normal_equations(self, sites: slice) -> tuple[Array, Array]:
        basis, noise, _ = self._basis(sites)
        deviations = np.sqrt(noise)[:, None]
        basis /= deviations
        return basis.T @ basis, basis.T @ (self._sites.means[sites] / deviations)

    def _basis(self, sites: Array | slice) -> tuple[Array, Array, Array]:
        """Functions (n, m) whose slopes have a standard normal prior.

        With them come each site's noise, which includes what the landmarks miss, and
        its distances from the landmarks.
        """
        covariance = self._covariance
        inputs = self._features.expand(self._sites.values[sites])
        distances = covariance.distances(inputs, self._inputs)
        cross = covariance.curved(distances) + covariance.straight(inputs, self._inputs)
        basis = solve_triangular(
            self._prior_root, cross.T, lower=True, overwrite_b=True, check_finite=False
        ).T
        missed = np.maximum(covariance.variances(inputs) - np.vecdot(basis, basis), 0)
        noise = missed + covariance.noise / self._sites.precisions[sites]
        return basis, noise, distances


def _sites(targets: Targets) -> tuple[Sites, Array]:
    return Sites.of(targets.rows, targets.of(np.arange(len(targets.rows))))


def _moments(targets: Targets) -> tuple[Array, float]:
    """The mean of each target, and one deviation for all."""
    weights = targets.rows.weights
    values = targets.of(np.arange(len(weights)))
    origin = weights @ values
    return origin, math.sqrt(np.mean(weights @ (values - origin) ** 2)) or 1.0
