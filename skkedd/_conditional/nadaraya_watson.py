"""The outcomes of the rows near a query, by the weights of Nadaraya and Watson."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from .._core.arrays import run_starts
from .._core.storage import stored_as
from .._core.typing import Array
from .._data.points import Points, thinned_with_index
from .._sums.multivariate.tiles import GaussianKernels, LeftOut, exponentiate, row_sums
from .relevance import best_parameters


@stored_as("nadaraya-watson")
@dataclass(frozen=True, eq=False)
class NadarayaWatson:
    """Rows with a Gaussian kernel over their features, sorted by their outcomes."""

    factors: Array  # (p,): one over each feature's bandwidth, or 0 if it is unused
    centres: Array  # (n_rows, n_used): the features times their factors
    weights: Array  # (n_rows,), which sum to 1
    outcomes: Array  # (n_rows,): indices, of which all occur
    pooled: float  # the share of an estimate that comes from all rows alike

    def chances(self, Z: Array, left_out: LeftOut | None = None) -> Array:
        """Shape (n_queries, n_outcomes), for queries with the features Z."""
        starts = run_starts(self.outcomes)
        local = np.empty((len(Z), len(starts)))
        for rows, terms in self._terms(Z, left_out):
            local[rows] = np.add.reduceat(terms, starts, axis=1)
        return self._with_pool(local, np.add.reduceat(self.weights, starts))

    def row_weights(self, Z: Array) -> Array:
        """Shape (n_queries, n_rows)."""
        local = np.vstack([terms for _, terms in self._terms(Z, None)])
        return self._with_pool(local, self.weights)

    def _with_pool(self, local: Array, overall: Array) -> Array:
        local /= local.sum(axis=1, keepdims=True)
        return (1 - self.pooled) * local + self.pooled * overall

    def _terms(
        self, Z: Array, left_out: LeftOut | None
    ) -> Iterator[tuple[slice, Array]]:
        queries = (Z * self.factors)[:, self.factors > 0]
        for rows, log_terms in self._kernels.log_tiles(queries, left_out):
            yield rows, exponentiate(log_terms)[0]

    @cached_property
    def _kernels(self) -> GaussianKernels:
        return GaussianKernels.of(self.centres, self.weights)


# --------------------------------------------------------------------------------------
# A bandwidth for each column, by the leave-one-out likelihood of the outcomes.
# A useless column gets an endless bandwidth (Hall, Racine and Li 2004). A step takes
# O(rows x held-out rows x features) time.


MOST_NEIGHBOURS = 4000  # rows; a query then costs about as much as its trend does
_MOST_HELD_OUT = 1000
# The log-likelihood that is charged for a bandwidth of one deviation. It halves with
# each doubling of that, as in the lasso (benchmarks/regression.py).
_PENALTY = 2.0
_FIRST_FACTOR = 1.5  # of all groups together, which puts a few dozen rows in a kernel
_FACTOR_LIMITS = (-9.0, 4.0)  # logarithms
_POOL_LIMITS = (-4.0, 3.0)  # logits: from 2% to 95%
_WIDTH_LIMITS = (-6.0, 1.0)  # logarithms, for outcomes of variance 1


class Matches(NamedTuple):
    """How well the outcome of each row foretells that of each held-out row."""

    terms: Array  # (n_held, n_rows): probabilities or densities
    slopes: Array | None  # their derivatives by the log of the outcomes' bandwidth
    background: Array  # (n_held,): what is added to every estimate, for stray outcomes


class Bandwidths(NamedTuple):
    factors: Array  # (p,)
    pooled: float
    width: float  # of the outcomes

    def nadaraya_watson(self, rows: Points, outcomes: Array) -> NadarayaWatson:
        centres = (rows.X * self.factors)[:, self.factors > 0]
        weights = np.array(rows.weights)
        return NadarayaWatson(self.factors, centres, weights, outcomes, self.pooled)


def best_bandwidths(
    rows: Points,
    groups: Array,
    matches: Callable[[Array, float], Matches],
    last_limit: float = math.inf,
) -> Bandwidths:
    """`matches` takes the indices of held-out rows, and the outcomes' bandwidth.

    `last_limit` is the greatest factor of the last group.
    """
    groups = np.unique(groups, return_inverse=True)[1]
    n_groups = groups.max(initial=-1) + 1
    likelihood = NadarayaWatsonLikelihood(rows, groups, matches)
    first = math.log(_FIRST_FACTOR / math.sqrt(max(n_groups, 1)))
    start = np.r_[np.full(n_groups, first), -1.0, -1.0]
    limits = np.transpose([*[_FACTOR_LIMITS] * n_groups, _POOL_LIMITS, _WIDTH_LIMITS])
    if last_limit < math.inf:
        limits[1, n_groups - 1] = math.log(last_limit)
    droppable = np.arange(n_groups)[:, None]
    return likelihood.bandwidths(best_parameters(likelihood, start, limits, droppable))


class NadarayaWatsonLikelihood:
    """The parameters are a log-factor for each group of features, the logit of the
    pooled share, and the log of the outcomes' bandwidth."""

    def __init__(
        self, rows: Points, groups: Array, matches: Callable[[Array, float], Matches]
    ) -> None:
        self._rows = rows
        self._groups = groups
        self._matches = matches
        held, self._held = thinned_with_index(rows, _MOST_HELD_OUT)
        self._counts = held.weights * held.effective_size
        self._left_out = LeftOut.own_rows(rows, self._held)
        self._latest: tuple[float, Matches, Array, Array] | None = None

    def bandwidths(self, parameters: Array) -> Bandwidths:
        factors = np.exp(parameters[:-2])[self._groups]
        return Bandwidths(factors, expit(parameters[-2]), math.exp(parameters[-1]))

    def value(self, parameters: Array) -> float:
        factors, pooled, width = self.bandwidths(parameters)
        matches, overall, _ = self._outcomes(width)
        local = np.empty(len(self._held))
        for rows, weights in self._weights(self._centres(factors)):
            local[rows] = np.vecdot(weights, matches.terms[rows])
        totals = (1 - pooled) * local + pooled * overall + matches.background
        return self._counts @ np.log(totals) - _PENALTY * np.exp(parameters[:-2]).sum()

    def gradient(self, parameters: Array) -> Array:
        factors, pooled, width = self.bandwidths(parameters)
        matches, overall, overall_slopes = self._outcomes(width)
        Z = self._centres(factors)  # (n_rows, n_used)
        powers = np.hstack([Z, Z**2]).astype(np.float32)
        local = np.empty(len(self._held))
        local_slopes = np.zeros(len(self._held))
        moments = np.empty((len(self._held), powers.shape[1]))
        for rows, weights in self._weights(Z):
            local[rows] = np.vecdot(weights, matches.terms[rows])
            if matches.slopes is not None:
                local_slopes[rows] = np.vecdot(weights, matches.slopes[rows])
            # The derivatives of `local` by the log-terms. Each row of them sums to 0.
            weights *= matches.terms[rows] - local[rows, None].astype(np.float32)
            moments[rows] = weights @ powers

        totals = (1 - pooled) * local + pooled * overall + matches.background
        by_total = self._counts / totals
        firsts, seconds = np.hsplit(moments, 2)
        by_feature = (1 - pooled) * by_total @ (2 * Z[self._held] * firsts - seconds)
        by_group = np.bincount(
            self._groups[factors > 0], by_feature, len(parameters) - 2
        )
        return np.r_[
            by_group - _PENALTY * np.exp(parameters[:-2]),
            pooled * (1 - pooled) * by_total @ (overall - local),
            by_total @ ((1 - pooled) * local_slopes + pooled * overall_slopes),
        ]

    def without(self, parameters: Array, dropped: Array) -> list[Array]:
        fewer = parameters.copy()
        fewer[dropped] = -np.inf
        return [fewer]

    def _centres(self, factors: Array) -> Array:
        return self._rows.X[:, factors > 0] * factors[factors > 0]

    def _weights(self, Z: Array) -> Iterator[tuple[slice, Array]]:
        """Some held-out rows, and the shares that the other rows have in their sums."""
        kernels = GaussianKernels.of(Z, self._rows.weights)
        for rows, log_terms in kernels.log_tiles(Z[self._held], self._left_out):
            terms = exponentiate(log_terms, np.float32)[0]
            terms /= row_sums(terms).astype(np.float32)[:, None]
            yield rows, terms

    def _outcomes(self, width: float) -> tuple[Matches, Array, Array]:
        """With the mean of the terms over all other rows, and that of the slopes."""
        if self._latest is None or self._latest[0] != width:
            matches = self._matches(self._held, width)
            slopes = np.zeros(len(self._held))
            if matches.slopes is not None:
                slopes = self._mean_of_others(matches.slopes)
            overall = np.maximum(self._mean_of_others(matches.terms), 0)  # for rounding
            self._latest = width, matches, overall, slopes
        return self._latest[1:]

    def _mean_of_others(self, terms: Array) -> Array:
        own = self._rows.own[self._held]
        totals = terms @ self._rows.weights.astype(np.float32)
        totals = totals - own * terms[np.arange(len(own)), self._held]
        return totals / np.maximum(1 - own, 1e-9)
