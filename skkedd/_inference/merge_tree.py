"""Peaks of heights on a graph, joined unless a real valley parts them.

It is ToMATo (Chazal, Guibas, Oudot and Skraba 2013), with a test in place of its
threshold.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from .._core.arrays import roots_of
from .._core.typing import Array
from .._data.points import Points
from .._sums.execution import Execution
from .._sums.multivariate.blocks import GaussianSums
from .._sums.multivariate.tiles import GaussianKernels, LeftOut

N_NEIGHBOURS = 8  # enough for a path to follow a ridge (benchmarks/clustering.py)


def neighbour_edges(distances: Array) -> Array:
    """Shape (2, n_edges), shortest first: near neighbours, and a spanning tree."""
    n = len(distances)
    count = min(N_NEIGHBOURS + 1, len(distances))
    nearest = np.argpartition(distances, count - 1, axis=1)[:, :count]
    pairs = np.c_[
        np.array([np.repeat(np.arange(n), count), nearest.ravel()]),
        _spanning_tree(distances),
    ]
    # Each pair becomes one number, so that `unique` drops those listed twice.
    edges = np.array(np.divmod(np.unique(pairs.min(0) * n + pairs.max(0)), n))
    edges = edges[:, edges[0] < edges[1]]
    return edges[:, np.argsort(distances[tuple(edges)], kind="stable")]


def _spanning_tree(distances: Array) -> Array:
    """Prim's algorithm. scipy's sorts all pairs, and takes a 0 for no edge."""
    n = len(distances)
    node = 0
    gaps = np.full(n, np.inf)
    links = np.zeros(n, np.intp)
    is_out = np.ones(n, bool)
    for _ in range(n - 1):
        is_out[node] = False
        gaps[node] = np.inf
        is_closer = is_out & (distances[node] < gaps)
        gaps[is_closer] = distances[node, is_closer]
        links[is_closer] = node
        node = int(gaps.argmin())
    return np.array([np.arange(n), links])


def least_drop(counts: Array, n: float, level: float, n_places: int = 1) -> Array:
    """How far the log-density must fall from a peak that has this many observations.

    The root of a count has a standard error of 1/2. There is room for n / count such
    peaks, and Bonferroni's bound allows for them: with `n_places=2`, for as many
    valleys too. The drop is infinite for too few observations.
    """
    counts = np.clip(counts, 1e-9, n)
    needed = -ndtri((1 - level) * (counts / n) ** n_places) / np.sqrt(2 * counts)
    with np.errstate(divide="ignore"):
        return -2 * np.log(np.maximum(1 - needed, 0))


class Meeting(NamedTuple):
    """Two groups of nodes, named by their peaks, and the edge at which they meet."""

    edge: int
    low: int
    high: int
    groups: Array  # the peak of every node so far
    basins: Array  # the same before any were joined


def real_peaks(
    heights: Array,
    drops: Array,
    edges: Array,
    middles: Array,
    are_apart: Callable[[Meeting], bool] | None = None,
) -> Array:
    """For each node, the peak that it belongs to. Heights are log-densities.

    `middles` are the heights halfway along the edges, and `drops` the least drops.
    `are_apart` may still part two groups that the heights do not.
    """
    rank = np.argsort(np.argsort(heights, kind="stable"))
    lower, upper = np.where(rank[edges[0]] < rank[edges[1]], edges, edges[::-1])
    # Each node climbs its shortest edge that rises without a dip.
    rises = middles >= heights[lower]
    peaks = np.arange(len(heights))
    climbers, shortest = np.unique(lower[rises], return_index=True)
    peaks[climbers] = upper[rises][shortest]
    basins = roots_of(peaks)

    # Then basins meet, from the highest pass down, as when a flood recedes.
    passes = np.minimum(heights[lower], middles)
    parted = set()
    for edge in highest_between(basins, edges, passes):
        ends = (_root(peaks, basins[end[edge]]) for end in (lower, upper))
        low, high = sorted(ends, key=rank.__getitem__)
        if low == high or (low, high) in parted:
            continue
        is_deep = heights[low] - passes[edge] > drops[low]
        if is_deep or (
            are_apart and are_apart(Meeting(edge, low, high, roots_of(peaks), basins))
        ):
            parted.add((low, high))
        else:
            peaks[low] = high
    return roots_of(peaks)


def highest_between(groups: Array, edges: Array, passes: Array) -> Array:
    """For each two groups that meet, the edge with the highest pass; highest first."""
    first, second = np.sort(groups[edges], axis=0)
    between = np.flatnonzero(first != second)
    between = between[np.argsort(-passes[between], kind="stable")]
    pairs = first[between] * len(groups) + second[between]
    return between[np.sort(np.unique(pairs, return_index=True)[1])]


def _root(parents: Array, node: int) -> int:
    """The find of union-find, with path halving."""
    while parents[node] != node:
        parents[node] = parents[parents[node]]
        node = parents[node]
    return node


def heights_and_counts(
    points: Points,
    h: float,
    X: Array,
    execution: Execution,
    left_out: LeftOut | None = None,
) -> tuple[Array, Array]:
    """At each row of X, the log-sum of round kernels, and Kish's (1965) count in it.

    The count is the square of the sum over the sum of the squares. The square of a
    Gaussian is a narrower Gaussian, so both are sums of the same kind.
    """
    kernels = GaussianKernels.of(points.X, points.weights, h)
    squared = GaussianKernels.of(
        points.X, points.weights * points.own, h / math.sqrt(2)
    )
    heights = GaussianSums(kernels, execution).log_totals(X, left_out)
    log_squares = GaussianSums(squared, execution).log_totals(X, left_out)
    # Far from all rows, the difference of two huge logarithms is only rounding.
    log_counts = np.clip(2 * heights - log_squares, 0, math.log(points.effective_size))
    return heights, np.exp(log_counts)
