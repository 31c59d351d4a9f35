"""Small helpers for arrays: chunks, runs, groups, quantiles and dot products."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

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


def dots(a: Array, b: Array) -> Array:
    """Dot products along the last axis, rounded alike by any number of threads."""
    total = np.vecdot(a[..., :_LONGEST_DOT], b[:_LONGEST_DOT])
    for start in range(_LONGEST_DOT, len(b), _LONGEST_DOT):
        part = slice(start, start + _LONGEST_DOT)
        total += np.vecdot(a[..., part], b[part])
    return total


def dot(a: Array, b: Array) -> float:
    return float(dots(a, b))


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
