"""The covariance of a trend, by its marginal likelihood.

This is automatic relevance determination (Neal 1996; Rasmussen and Williams 2006). The
sites are dealt into blocks that count as independent, so a step takes O(n) time.
"""

import math

import numpy as np
from scipy.linalg import cholesky, lapack, solve_triangular

from ..._data.thinning import neutral_order
from ..._model.columns.features import Features, Inputs
from ..._model.conditional.trend import Covariance
from ..._typing import Array
from .relevance import best_parameters
from .sites import Sites

_BLOCK_SIZE = 500  # sites; half as many were quicker, but had 0.7% more loss
# Variances, for targets and features of variance 1. The least noise keeps a covariance
# matrix far from singular.
_LEAST_NOISE = 1e-6
_LOG_LIMITS = (-18.0, 6.0)
_FIRST_WEIGHTS = 0.1  # in all. The search starts from a trend that is nearly flat.
_FIRST_HEIGHT = 0.5
_FIRST_NOISE = 0.2


def best_covariance(features: Features, sites: Sites) -> Covariance:
    evidence = Evidence(features, sites)
    n_groups = features.n_groups
    filled = np.unique(features.groups)
    weights = np.full(n_groups, -np.inf)
    weights[filled] = math.log(_FIRST_WEIGHTS / max(len(filled), 1))
    start = np.r_[weights, weights, math.log(_FIRST_HEIGHT), math.log(_FIRST_NOISE)]
    limits = np.tile(np.array(_LOG_LIMITS)[:, None], len(start))
    limits[0, -1] = math.log(_LEAST_NOISE)
    droppable = np.c_[filled, n_groups + filled]
    return evidence.covariance(best_parameters(evidence, start, limits, droppable))


class Evidence:
    """The parameters are the logarithms of variances.

    They are those of each group in the distance, of each in the linear part, of the
    curved part, and of the noise.
    """

    def __init__(self, features: Features, sites: Sites) -> None:
        self._features = features
        self._n_targets = sites.means.shape[1]
        self._scatter = sites.scatter.sum()
        self._n_repeats = sites.repeats.sum() * self._n_targets
        order = np.random.default_rng(0).permutation(neutral_order(sites.values))
        parts = np.array_split(order, math.ceil(len(order) / _BLOCK_SIZE))
        self._blocks = [
            (features.expand(block.values), block) for block in map(sites.take, parts)
        ]

    def covariance(self, parameters: Array) -> Covariance:
        near, linear = np.exp(parameters[:-2] / 2).reshape(2, -1)
        groups = self._features.groups
        return Covariance(near[groups], linear[groups], *np.exp(parameters[-2:]))

    def value(self, parameters: Array) -> float:
        covariance = self.covariance(parameters)
        total = (
            -(self._scatter / covariance.noise + self._n_repeats * parameters[-1]) / 2
        )
        for inputs, sites in self._blocks:
            root = _root(covariance.between(inputs, inputs), covariance, sites)
            whitened = solve_triangular(
                root, sites.means, lower=True, check_finite=False
            )
            total -= np.sum(whitened**2) / 2
            total -= self._n_targets * np.log(np.diag(root)).sum()
        return total

    def gradient(self, parameters: Array) -> Array:
        covariance = self.covariance(parameters)
        total = np.zeros(len(parameters))
        total[-1] = (self._scatter / covariance.noise - self._n_repeats) / 2
        for inputs, sites in self._blocks:
            total += self._block_gradient(covariance, inputs, sites)
        return total

    def without(self, parameters: Array, dropped: Array) -> list[Array]:
        """A useless column acts as noise, so in a second guess the noise takes over."""
        fewer = parameters.copy()
        fewer[dropped] = -np.inf
        distance = math.sqrt(2 * np.exp(parameters[dropped[:, 0]]).sum())
        height, noise = np.exp(parameters[-2:])
        noisier = fewer.copy()
        noisier[-2] -= distance
        noisier[-1] = math.log(noise - height * math.expm1(-distance))
        return [fewer, noisier]

    def _block_gradient(
        self, covariance: Covariance, inputs: Inputs, sites: Sites
    ) -> Array:
        distances = covariance.distances(inputs, inputs)  # (n, n), as all matrices here
        curved = covariance.curved(distances)
        root = _root(curved + covariance.straight(inputs, inputs), covariance, sites)
        half = lapack.dpotri(root, lower=True, overwrite_c=True)[0]
        inverse = half + half.T
        inverse[np.diag_indices(len(half))] /= 2
        solved = inverse @ sites.means  # (n, k)
        # Twice the derivative of the log-likelihood by each entry of the covariance.
        by_entry = solved @ solved.T - self._n_targets * inverse
        by_curved = by_entry * curved
        by_square = by_curved / distances  # minus 4 times that by a squared distance

        is_used = covariance.is_used
        near = inputs.near[:, is_used] * covariance.near[is_used]  # (n, n_used)
        linear = inputs.linear[:, is_used] * covariance.linear[is_used]
        of_near = np.sum(near * (by_square @ near), axis=0)
        of_near -= by_square.sum(axis=1) @ near**2
        of_linear = np.sum(linear * (by_entry @ linear), axis=0)
        of_noise = covariance.noise * np.diag(by_entry) @ (1 / sites.precisions)
        groups = self._features.groups[is_used]
        by_group = [
            np.bincount(groups, each, self._features.n_groups)
            for each in (of_near, of_linear)
        ]
        return np.r_[*by_group, by_curved.sum(), of_noise] / 2


def _root(matrix: Array, covariance: Covariance, sites: Sites) -> Array:
    """The Cholesky factor, after the noise is added."""
    # A site of very many equal rows has next to none, but rounding needs some room.
    least = 1e-10 * matrix.diagonal().max()
    matrix[np.diag_indices(len(matrix))] += covariance.noise / sites.precisions + least
    return cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)
