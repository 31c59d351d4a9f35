"""The smooth part of a relation: the mean of a Gaussian process.

Its covariance is an exponential of the distance plus a linear term, with a weight for
each feature in both (Rasmussen and Williams 2006).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve, cholesky, lapack, solve_triangular

from ..._core.arrays import chunks, row_ranks
from ..._core.typing import Array
from ..._data.points import Points
from ..._data.thinning import neutral_order, thinned_by_group
from ..._storage import stored_as
from ..._sums.execution import Execution
from ..columns.features import Features, Inputs
from .relevance import best_parameters

# Added to each squared distance, as the root would magnify rounding errors near 0.
_SOFTENING = 1e-6


@stored_as("covariance")
@dataclass(frozen=True, eq=False)
class Covariance:
    near: Array  # (p,): what each feature is multiplied by in a distance
    linear: Array  # (p,): the prior deviation of its slope
    height: float  # the variance of the curved part
    noise: float  # the variance of one observation

    @property
    def is_used(self) -> Array:
        """Shape (p,): whether each feature plays a part."""
        return (self.near > 0) | (self.linear > 0)

    def distances(self, a: Inputs, b: Inputs) -> Array:
        """Shape (len(a), len(b)), as for all matrices here."""
        A = _scaled(a.near, self.near)
        B = _scaled(b.near, self.near)
        left = np.column_stack([-2 * A, np.vecdot(A, A) + _SOFTENING, np.ones(len(A))])
        right = np.column_stack([B, np.ones(len(B)), np.vecdot(B, B)])
        squares = left @ right.T
        return np.sqrt(squares.clip(_SOFTENING / 2, 1e4, out=squares), out=squares)

    def curved(self, distances: Array) -> Array:
        exponent = math.log(self.height) - distances
        return np.exp(exponent, out=exponent)

    def straight(self, a: Inputs, b: Inputs) -> Array:
        """The linear part, with 1 for the intercept."""
        A = np.column_stack([_scaled(a.linear, self.linear), np.ones(len(a.linear))])
        B = np.column_stack([_scaled(b.linear, self.linear), np.ones(len(b.linear))])
        return A @ B.T

    def between(self, a: Inputs, b: Inputs) -> Array:
        return self.curved(self.distances(a, b)) + self.straight(a, b)

    def variances(self, a: Inputs) -> Array:
        slopes = _scaled(a.linear, self.linear)
        curved = self.height * math.exp(-math.sqrt(_SOFTENING))
        return curved + np.vecdot(slopes, slopes) + 1

    def variances_given_one(self, distances: Array) -> Array:
        """Of an observation, if the curved part were known only that far away."""
        return self.noise - self.height * np.expm1(-2 * distances)


def _scaled(features: Array, factors: Array) -> Array:
    is_used = factors > 0
    return features[:, is_used] * factors[is_used]


@stored_as("gaussian process")
@dataclass(frozen=True, eq=False)
class GaussianProcess:
    """The mean of k targets, as a sum of covariances with the inducing points."""

    features: Features
    covariance: Covariance  # of targets in units of `scale`
    inducing_points: Array  # (m, n_columns)
    coefficients: Array  # (m, k)
    origin: Array  # (k,)
    scale: float

    def at(self, inputs: Inputs) -> tuple[Array, Array]:
        """The means (n_rows, k), and a variance that grows away from the data."""
        distances = self.covariance.distances(inputs, self.inducing_inputs)
        terms = self.covariance.curved(distances)
        terms += self.covariance.straight(inputs, self.inducing_inputs)
        means = self.origin + self.scale * (terms @ self.coefficients)
        variances = self.covariance.variances_given_one(distances.min(axis=1))
        return means, self.scale**2 * variances

    @cached_property
    def inducing_inputs(self) -> Inputs:
        return self.features.expand(self.inducing_points)


# --------------------------------------------------------------------------------------
# A Gaussian process through all rows, and what it would be at a row without that row.
# With more sites than inducing points, this is the sparse Gaussian process of Snelson
# and Ghahramani (2006), which takes O(sites x inducing points^2) time. With fewer it is
# exact.


MOST_SEARCHED = 2000  # rows, on which the search for a covariance takes a second or two
_MOST_INDUCING_POINTS = 1500  # with which 10,000 rows take as long again
MOST_FITTED = 50_000  # rows, over 30 to an inducing point; more add little but time
_SITES_AT_ONCE = 1000
_JITTER = 1e-9  # of the greatest variance, for inducing points that coincide


class Targets(NamedTuple):
    """What a Gaussian process is fitted to."""

    rows: Points  # their features are in ordinal encoding
    groups: Array  # (n_rows,): thinning keeps some rows of each
    of: Callable[[Array], Array]  # from indices of rows to their (n, k) targets

    def thinned(self, most: int) -> tuple[Targets, Array]:
        rows, index = thinned_by_group(self.rows, self.groups, most)
        return Targets(rows, self.groups[index], lambda i: self.of(index[i])), index


class ProcessFit:
    def __init__(
        self,
        features: Features,
        targets: Targets,
        execution: Execution,
        like: GaussianProcess | None = None,
    ) -> None:
        """`like` was fitted to fewer rows, and lends its covariance."""
        self._features = features
        self._targets = targets
        self._execution = execution.quiet
        origin, scale = (like.origin, like.scale) if like else _moments(targets)
        self._standard = targets._replace(of=lambda i: (targets.of(i) - origin) / scale)
        covariance = like.covariance if like else self._search()

        self._sites, self._site_of = _sites(self._standard)
        self._inducing = np.arange(len(self._sites.values))
        if len(self._inducing) > _MOST_INDUCING_POINTS:
            chosen = targets.thinned(_MOST_INDUCING_POINTS)[1]
            self._inducing = np.unique(self._site_of[chosen])
        self._covariance = covariance
        inducing_points = self._sites.values[self._inducing]
        self._inputs = features.expand(inducing_points)
        prior = covariance.between(self._inputs, self._inputs)  # (m, m)
        prior[np.diag_indices(len(prior))] += _JITTER * prior.diagonal().max()
        self._prior_root = cholesky(prior, lower=True, check_finite=False)

        self._posterior_root, self._slopes = self._regress()
        coefficients = solve_triangular(self._prior_root.T, self._slopes)
        self.process = GaussianProcess(
            features, covariance, inducing_points, coefficients, origin, scale
        )

    def left_out(self, rows: Array) -> tuple[Array, Array]:
        """As `GaussianProcess.at`, at these rows, each without its own weight."""
        parts = [(rows[part],) for part in chunks(len(rows), _SITES_AT_ONCE)]
        means, variances = zip(*self._execution.map(self._left_out, parts), strict=True)
        return np.concatenate(means), np.concatenate(variances)

    def _left_out(self, rows: Array) -> tuple[Array, Array]:
        points = self._targets.rows
        sites = self._site_of[rows]
        basis, noise, distances = self._basis(sites)
        fitted = basis @ self._slopes
        solved = _solve_lower(self._posterior_root, basis)
        own_shares = (
            points.own[rows] * points.effective_size / self._sites.precisions[sites]
        )
        leverages = np.vecdot(solved, solved) / noise * own_shares
        leverages = np.minimum(leverages, 1 - 1e-12)[:, None]
        targets = self._standard.of(rows)
        means = targets - (targets - fitted) / (1 - leverages)

        is_gone = (sites[:, None] == self._inducing) & (own_shares[:, None] > 1 - 1e-9)
        nearest = np.where(is_gone, np.inf, distances).min(axis=1)
        variances = self._covariance.variances_given_one(nearest)
        scale = self.process.scale
        return self.process.origin + scale * means, scale**2 * variances

    def _search(self) -> Covariance:
        few = self._standard.thinned(MOST_SEARCHED)[0]
        return best_covariance(self._features, _sites(few)[0], self._execution)

    def _regress(self) -> tuple[Array, Array]:
        """Ridge regression on the basis: its Gram matrix's root, and its slopes."""
        parts = list(chunks(len(self._sites.values), _SITES_AT_ONCE))
        gram = np.eye(len(self._inducing))
        cross = np.zeros((len(gram), self._sites.means.shape[1]))
        for few in chunks(len(parts), 8):  # as each result is a large matrix
            tasks = [(part,) for part in parts[few]]
            for more_gram, more_cross in self._execution.map(
                self._normal_equations, tasks
            ):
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

        With them come each site's noise, which includes what the inducing points miss,
        and its distances from the inducing points.
        """
        covariance = self._covariance
        inputs = self._features.expand(self._sites.values[sites])
        distances = covariance.distances(inputs, self._inputs)
        cross = covariance.curved(distances) + covariance.straight(inputs, self._inputs)
        basis = _solve_lower(self._prior_root, cross)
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


class Sites(NamedTuple):
    """Rows with equal features, as the one observation that a process needs."""

    values: Array  # (n_sites, n_columns)
    means: Array  # (n_sites, k): of the targets
    precisions: Array  # (n_sites,): weights, of which a typical observation has 1
    scatter: Array  # (n_sites,): the weighted squares of the targets about their means
    repeats: Array  # (n_sites,): the observations besides the first

    @classmethod
    def of(cls, rows: Points, targets: Array) -> tuple[Sites, Array]:
        """With the site of each row. `targets` has the shape (n_rows, k)."""
        index = row_ranks(rows.X)
        weights = rows.weights * rows.effective_size
        precisions = np.bincount(index, weights)
        values = np.empty((len(precisions), rows.n_features))
        values[index] = rows.X
        means = np.zeros((len(precisions), targets.shape[1]))
        np.add.at(means, index, targets * (weights / precisions[index])[:, None])
        offsets = targets - means[index]
        scatter = np.bincount(index, weights * np.vecdot(offsets, offsets))
        # Thinning keeps a common row whole, but lets it count for less.
        counts = np.minimum(np.bincount(index, rows.weights / rows.own), precisions)
        return cls(values, means, precisions, scatter, np.maximum(counts - 1, 0)), index

    def take(self, sites: Array | slice) -> Sites:
        return Sites(*(field[sites] for field in self))


# --------------------------------------------------------------------------------------
# The covariance of a Gaussian process, by its marginal likelihood.
# This is automatic relevance determination (Neal 1996; Rasmussen and Williams 2006).
# The sites are dealt into blocks that count as independent, so a step takes O(n)
# time.


_BLOCK_SIZE = 500  # sites; half as many were quicker, but had 0.7% more loss
# Variances, for targets and features of variance 1. The least noise keeps a covariance
# matrix far from singular.
_LEAST_NOISE = 1e-6
_LOG_LIMITS = (-18.0, 6.0)
_FIRST_WEIGHTS = 0.1  # in all, so the search starts from a nearly flat process
_FIRST_HEIGHT = 0.5
_FIRST_NOISE = 0.2


def best_covariance(
    features: Features, sites: Sites, execution: Execution
) -> Covariance:
    likelihood = MarginalLikelihood(features, sites, execution)
    n_groups = features.n_groups
    filled = np.unique(features.groups)
    weights = np.full(n_groups, -np.inf)
    weights[filled] = math.log(_FIRST_WEIGHTS / max(len(filled), 1))
    start = np.r_[weights, weights, math.log(_FIRST_HEIGHT), math.log(_FIRST_NOISE)]
    limits = np.tile(np.array(_LOG_LIMITS)[:, None], len(start))
    limits[0, -1] = math.log(_LEAST_NOISE)
    droppable = np.c_[filled, n_groups + filled]
    return likelihood.covariance(best_parameters(likelihood, start, limits, droppable))


class MarginalLikelihood:
    """The parameters are the logarithms of variances.

    They are those of each group in the distance, of each in the linear part, of the
    curved part, and of the noise.
    """

    def __init__(self, features: Features, sites: Sites, execution: Execution) -> None:
        self._execution = execution.quiet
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
        of_repeats = self._scatter / covariance.noise + self._n_repeats * parameters[-1]
        of_blocks = self._execution.map(partial(_block_value, covariance), self._blocks)
        return sum(of_blocks) - of_repeats / 2

    def gradient(self, parameters: Array) -> Array:
        covariance = self.covariance(parameters)
        total = np.zeros(len(parameters))
        total[-1] = (self._scatter / covariance.noise - self._n_repeats) / 2
        of_block = partial(self._block_gradient, covariance)
        return sum(self._execution.map(of_block, self._blocks), total)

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
        whitening = _inverse_of_lower(root)
        inverse = whitening.T @ whitening
        solved = inverse @ sites.means  # (n, k)
        # Twice the derivative of the log-likelihood by each entry of the covariance.
        by_entry = np.multiply(inverse, -self._n_targets, out=inverse)
        by_entry += np.dot(solved, solved.T.copy())
        by_curved = np.multiply(by_entry, curved, out=curved)
        # Minus 4 times that by a squared distance.
        by_square = np.divide(by_curved, distances, out=distances)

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


def _block_value(covariance: Covariance, inputs: Inputs, sites: Sites) -> float:
    root = _root(covariance.between(inputs, inputs), covariance, sites)
    whitened = solve_triangular(root, sites.means, lower=True, check_finite=False)
    log_determinant = 2 * np.log(np.diag(root)).sum()
    return -(np.sum(whitened**2) + sites.means.shape[1] * log_determinant) / 2


def _root(matrix: Array, covariance: Covariance, sites: Sites) -> Array:
    """The Cholesky factor, after the noise is added."""
    # A site of very many equal rows has next to none, but rounding needs some room.
    least = 1e-10 * matrix.diagonal().max()
    matrix[np.diag_indices(len(matrix))] += covariance.noise / sites.precisions + least
    return np.linalg.cholesky(matrix)


# scipy's LAPACK holds the GIL, so the work of a task goes through numpy's products.


def _solve_lower(root: Array, B: Array) -> Array:
    """Forward substitution in blocks, for each row of B (k, n), which it overwrites."""
    for part in chunks(len(root), 192):
        B[:, part] -= B[:, : part.start] @ root[part, : part.start].T
        B[:, part] = B[:, part] @ _inverse_of_lower(root[part, part]).T
    return B


def _inverse_of_lower(root: Array) -> Array:
    if len(root) <= 128:
        return lapack.dtrtri(root, lower=True)[0]
    half = len(root) // 2
    first = _inverse_of_lower(root[:half, :half])
    second = _inverse_of_lower(root[half:, half:])
    inverse = np.zeros(root.shape)
    inverse[:half, :half] = first
    inverse[half:, :half] = second @ -(root[half:, :half] @ first)
    inverse[half:, half:] = second
    return inverse
