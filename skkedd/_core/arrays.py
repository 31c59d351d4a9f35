"""Helpers for arrays: chunks, runs and groups, and sums that round alike everywhere."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import ThreadpoolController

from .typing import Array

# Temporaries of this many floats stay in the second-level cache.
CHUNK = 2**15
# The terms in a tile of a sum. A numpy call on so many lasts long enough for other
# threads to run their Python code meanwhile. That needs a call which releases the GIL:
# `np.dot` and `np.einsum` do, but `@` and `np.vecdot` only for over 500 results.
TILE_SIZE = 2**17
# Queries are encoded this many at a time, which bounds the memory of their copies.
QUERIES_AT_ONCE = 2**16
# OpenBLAS splits a dot product among threads from 10,000 terms on.
_LONGEST_DOT = 2**13

# glibc returns freed memory to the system once it exceeds twice the largest block that
# was ever freed (see `man mallopt`). Each tile would then fault its pages in anew and
# take three times as long. So one larger block is made and freed, without being used.
np.empty(16 * TILE_SIZE)


def chunks(length: int, size: int = CHUNK) -> Iterator[slice]:
    size = max(size, 1)
    for start in range(0, length, size):
        yield slice(start, min(start + size, length))


def run_starts(values: Array) -> Array:
    """Where each run of equal values begins."""
    return np.concatenate([[0], np.flatnonzero(values[1:] != values[:-1]) + 1])


def groups_of(labels: Array) -> list[Array]:
    """The indices that have each label, from the least label to the greatest."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, run_starts(labels[order])[1:])


def row_ranks(values: Array) -> Array:
    """Each row's place among the sorted distinct ones. NaNs count as equal."""
    ranks = np.zeros(len(values), dtype=np.intp)
    for x in values.T:
        if ranks.max() == len(values) - 1:
            break
        places = np.unique(x, return_inverse=True)[1]
        ranks = np.unique(ranks * len(x) + places, return_inverse=True)[1]
    return ranks


def unique_rows(X: Array) -> tuple[Array, Array]:
    """Where each distinct row first occurs, and each row's place among those."""
    _, firsts, places = np.unique(X, return_index=True, return_inverse=True, axis=0)
    return firsts, places.ravel()


def concatenated_ranges(starts: Array, stops: Array) -> Array:
    """All of range(start, stop), for each pair in turn."""
    counts = stops - starts
    return np.arange(counts.sum()) + np.repeat(stops - np.cumsum(counts), counts)


def batches(costs: Array, budget: float) -> list[slice]:
    """Cut a sequence into consecutive slices that each cost about the budget."""
    if len(costs) == 0:
        return []
    edges = [*run_starts((np.cumsum(costs) - costs) // budget).tolist(), len(costs)]
    return [slice(*edges[k : k + 2]) for k in range(len(edges) - 1)]


def closed_up(index: Array, widest_gap: int) -> Array:
    """Integer positions from zero, with wider gaps narrowed to `widest_gap`."""
    positions = np.zeros(len(index), dtype=np.intp)
    np.cumsum(np.minimum(np.diff(index), widest_gap).astype(np.intp), out=positions[1:])
    return positions


def weighted_quantiles(values: Array, q: ArrayLike, weights: Array) -> Any:
    """Along the first axis: the least values that have these shares of the weight."""
    return np.quantile(values, np.asarray(q), 0, weights=weights, method="inverted_cdf")


def mean_and_variance(
    terms: Any, weights: Array, squared_weights: Array, n: float
) -> tuple[Array, Array]:
    """The weighted mean of n observations' terms, and the variance of that mean.

    Both are along the last axis of `terms`, which may be sparse or leave out zeros.
    """
    mean = terms @ weights
    # The sum of squared weight times (term - mean)^2, multiplied out.
    spread = terms**2 @ squared_weights - 2 * mean * (terms @ squared_weights)
    return mean, np.maximum(spread + mean**2 / n, 0) * n / (n - 1)


def dot(a: Array, b: Array) -> float:
    """A dot product that is rounded alike by any number of threads."""
    total = np.vecdot(a[:_LONGEST_DOT], b[:_LONGEST_DOT])
    for start in range(_LONGEST_DOT, len(b), _LONGEST_DOT):
        part = slice(start, start + _LONGEST_DOT)
        total += np.vecdot(a[part], b[part])
    return float(total)


def horner(coefficients: Array, x: Array) -> Array:
    """numpy's polyval without its temporaries, which would double the cost."""
    if len(coefficients) == 1:
        return coefficients[0]
    values = x * coefficients[-1]
    for coefficient in coefficients[-2:0:-1]:
        if coefficient:
            values += coefficient
        values *= x
    if coefficients[0]:
        values += coefficients[0]
    return values


def row_sums(terms: Array) -> Array:
    """As `terms.sum(axis=1)` in doubles, but several times as fast."""
    return np.dot(terms, np.ones(terms.shape[1], terms.dtype)).astype(float)


@contextmanager
def short_buffers() -> Iterator[None]:
    """With its default buffer, numpy copies a broadcast column, in thrice the time."""
    with np.errstate():  # which restores the size on leaving
        np.setbufsize(256)
        yield


def roots_of(parents: Array) -> Array:
    """For each node of a forest, the top of its tree, by pointer jumping."""
    while not np.array_equal(further := parents[parents], parents):
        parents = further
    return further


class _BlasLimit:
    """The limit holds for the whole process, so threads that overlap must share it.

    The first to enter sets it, and the last to leave restores what the first found.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._n_users = 0
        self._limit = ExitStack()
        self._controller = cache(ThreadpoolController)  # finding BLAS takes 1 ms

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._n_users:
                limit = self._controller().limit(limits=1, user_api="blas")
                self._limit.enter_context(limit)
            self._n_users += 1
        try:
            yield
        finally:
            with self._lock:
                self._n_users -= 1
                if not self._n_users:
                    self._limit.close()


# BLAS rounds differently with more threads. They also gain little on a tile, and would
# compete with joblib's.
one_blas_thread = _BlasLimit()


# --------------------------------------------------------------------------------------
# Sums that keep their digits far in the tails, where a float would underflow.


class ScaledSums(NamedTuple):
    """The sums are ``mantissas * exp(log_scale)[:, None]``."""

    mantissas: Array  # (n_queries, n_sums)
    log_scale: Array  # (n_queries,)

    @classmethod
    def zeros(cls, n_queries: int, n_sums: int) -> "ScaledSums":
        return cls(np.zeros((n_queries, n_sums)), np.zeros(n_queries))

    @classmethod
    def empty(cls, n_queries: int, n_sums: int) -> "ScaledSums":
        """Zeros that anything added outweighs."""
        return cls(np.zeros((n_queries, n_sums)), np.full(n_queries, -1e308))

    @classmethod
    def assembled(
        cls,
        shape: tuple[int, int],
        places: Sequence[Any],
        parts: Sequence["ScaledSums"],
    ) -> "ScaledSums":
        """From the results of tasks, each with the indices of its queries."""
        result = cls.zeros(*shape)
        for rows, part in zip(places, parts, strict=True):
            result.put(rows, part)
        return result

    def add(self, rows: Array, part: "ScaledSums") -> None:
        old = self.log_scale[rows]
        new = np.where(part.mantissas.any(axis=1), part.log_scale.clip(-1e308), old)
        top = np.maximum(old, new)
        so_far = self.mantissas[rows] * np.exp(old - top)[:, None]
        self.mantissas[rows] = so_far + part.mantissas * np.exp(new - top)[:, None]
        self.log_scale[rows] = top

    def put(self, rows: Array | slice, part: "ScaledSums") -> None:
        self.mantissas[rows], self.log_scale[rows] = part

    def values(self, log_factors: Array | float = 0.0) -> Array:
        """The sums, each column times a factor that is given by its logarithm."""
        with np.errstate(over="ignore", invalid="ignore"):
            half = np.exp((self.log_scale[:, None] + log_factors) / 2)
            values = self.mantissas * half * half
        return np.where((half == 0) | (self.mantissas == 0), 0.0, values)

    def log(self) -> Array:
        """The logarithm of the first column, which must be a sum of densities."""
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(self.mantissas[:, 0], 0)) + self.log_scale

    def ratios(self) -> Array:
        """The later columns divided by the first; NaN where that is zero."""
        first = self.mantissas[:, :1]
        return self.mantissas[:, 1:] / np.where(first > 0, first, np.nan)
