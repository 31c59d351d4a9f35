"""The outcomes of the rows near a query, by the weights of Nadaraya and Watson."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.special import expit

from ..._core.arrays import row_sums, run_starts, short_buffers
from ..._core.typing import Array
from ..._data.points import Points
from ..._data.thinning import thinned_with_index
from ..._storage import stored_as
from ..._sums.execution import Execution
from ..._sums.multivariate.tiles import GaussianKernels, LeftOut, exponentiate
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


# From the indices of held-out rows, the outcomes' bandwidth, and if slopes are wanted.
Matcher: TypeAlias = Callable[[Array, float, bool], Matches]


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
    matches: Matcher,
    execution: Execution,
    last_limit: float = math.inf,
) -> Bandwidths:
    """`last_limit` is the greatest factor of the last group."""
    groups = np.unique(groups, return_inverse=True)[1]
    n_groups = groups.max(initial=-1) + 1
    likelihood = NadarayaWatsonLikelihood(rows, groups, matches, execution)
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
        self, rows: Points, groups: Array, matches: Matcher, execution: Execution
    ) -> None:
        self._execution = execution
        self._rows = rows
        self._groups = groups
        self._matches = matches
        held, self._held = thinned_with_index(rows, _MOST_HELD_OUT)
        self._counts = held.weights * held.effective_size
        self._left_out = LeftOut.own_rows(rows, self._held)

    def bandwidths(self, parameters: Array) -> Bandwidths:
        factors = np.exp(parameters[:-2])[self._groups]
        return Bandwidths(factors, expit(parameters[-2]), math.exp(parameters[-1]))

    def value(self, parameters: Array) -> float:
        totals = self._sums(parameters, with_slopes=False)[:, 0]
        return self._counts @ np.log(totals) - _PENALTY * np.exp(parameters[:-2]).sum()

    def gradient(self, parameters: Array) -> Array:
        sums = self._sums(parameters, with_slopes=True)
        slopes = (self._counts / sums[:, 0]) @ sums[:, 1:]
        is_used = self.bandwidths(parameters).factors > 0
        by_group = np.bincount(self._groups[is_used], slopes[:-2], len(parameters) - 2)
        return np.r_[by_group - _PENALTY * np.exp(parameters[:-2]), slopes[-2:]]

    def without(self, parameters: Array, dropped: Array) -> list[Array]:
        fewer = parameters.copy()
        fewer[dropped] = -np.inf
        return [fewer]

    def _sums(self, parameters: Array, with_slopes: bool) -> Array:
        """For each held-out row, the estimate at its outcome.

        Its derivatives may follow: by the log-factor of each feature that is used, and
        by the last two parameters.
        """
        factors, pooled, width = self.bandwidths(parameters)
        Z = self._rows.X[:, factors > 0] * factors[factors > 0]  # (n_rows, n_used)
        kernels = GaussianKernels.of(Z, self._rows.weights)
        powers = np.hstack([Z, Z**2]).astype(np.float32)

        def of_tile(held: Array, log_terms: Array) -> Array:
            matches = self._matches(held, width, with_slopes)
            shares = exponentiate(log_terms, np.float32)[0]  # (len(held), n_rows)
            shares /= row_sums(shares).astype(np.float32)[:, None]
            local = np.einsum("ij,ij->i", shares, matches.terms)
            overall = np.maximum(self._mean_of_others(held, matches.terms), 0)
            totals = (1 - pooled) * local + pooled * overall + matches.background
            if not with_slopes:
                return totals[:, None]
            by_width = np.zeros(len(held))
            if matches.slopes is not None:
                by_width += (1 - pooled) * np.einsum("ij,ij->i", shares, matches.slopes)
                by_width += pooled * self._mean_of_others(held, matches.slopes)
            # The derivatives of `local` by the log-terms. Each row of them sums to 0.
            shares *= matches.terms - local[:, None]
            firsts, seconds = np.hsplit(np.dot(shares, powers), 2)
            by_feature = (1 - pooled) * (2 * Z[held] * firsts - seconds)
            by_pooled = pooled * (1 - pooled) * (overall - local)
            return np.column_stack([totals, by_feature, by_pooled, by_width])

        def of_rows(part: slice) -> Array:
            held = self._held[part]
            tiles = kernels.log_tiles(Z[held], self._left_out.take(part))
            with short_buffers():
                return np.vstack([of_tile(held[rows], tile) for rows, tile in tiles])

        return np.vstack(self._execution.over_rows(of_rows, len(self._held), len(Z)))

    def _mean_of_others(self, held: Array, terms: Array) -> Array:
        own = self._rows.own[held]
        totals = np.dot(terms, self._rows.weights.astype(np.float32))
        totals = totals - own * terms[np.arange(len(own)), held]
        return totals / np.maximum(1 - own, 1e-9)
