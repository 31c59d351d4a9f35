"""Clusters as the peaks of a leave-one-out density on a graph of the rows.

With many features, every row is a mode of the usual estimate, as its own kernel
outweighs all others. Left out, it no longer hides the shape.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtrc, ndtri
from scipy.stats import shapiro
from sklearn.metrics import euclidean_distances

from ..._arrays import chunks
from ..._data.points import Points, draw_by_weight
from ..._data.rows import Rows
from ..._data.sample import Sample
from ..._typing import Array
from ..peaks.merge_tree import least_drop, neighbour_edges, real_peaks
from ..peaks.valleys import bounded_intervals

LEVEL = 0.95
_MOST_NODES = 3000  # all their pairs are held at once
# The scales that are tried put these multiples of sqrt(n) observations under a typical
# kernel. They were tuned with benchmarks/clustering.py.
_COUNTS = (0.7, 1.4)
# The test along a line is made for flat densities. Rounded peaks give fewer false
# valleys, so a lower level pays (benchmarks/clustering.py).
_LINE_LEVEL = 0.85
_SMALLEST_GROUP = 5  # rows; fewer make no peak on a line
_NOT_NORMAL = 0.05  # then a valley is still needed, so few normal clouds are split
_LEADING = 3  # components; in many more, every radius is alike
_N_PROBES = 200  # rows, whose median count sets a scale
_FARTHEST = 80.0  # exp(-80) is still a normal float32


class Partition(NamedTuple):
    peaks: Array  # for each node, the node at the top of its cluster
    is_usable: bool  # whether any valley could have been significant


class RowGraph:
    """Distinct rows, thinned if they are many, each joined to its near neighbours."""

    def __init__(self, sample: Sample, unit: Array) -> None:
        self._dispersion = sample.row_dispersion
        self.nodes = nodes = _thinned(sample.rows.sorted.merged())
        self.n = 1 / (nodes.weights @ nodes.own * self._dispersion)
        scaled = (nodes.X - np.median(nodes.X, axis=0)) / unit
        scaled = scaled.clip(-1e9, 1e9)  # so that squares fit in a float32
        self._squares = euclidean_distances(scaled, squared=True).astype(np.float32)
        self._edges = neighbour_edges(self._squares)
        self._lengths = np.sqrt(self._squares[tuple(self._edges)], dtype=float)
        self._is_normal = np.ptp(nodes.weights) == 0 and _looks_normal(scaled)
        # A row that stands for several observations leaves out only one.
        self._others = np.maximum(nodes.weights - nodes.own, 0)

    def scales(self) -> Iterator[float]:
        """Multiples of the unit that are worth trying."""
        probes = self.nodes.index_at_equal_steps(_N_PROBES)
        lengths = self._lengths
        if not lengths.any():
            yield 1.0
            return
        ends = np.log([lengths[lengths > 0].min() / 8, lengths.max() * 8])

        def excess(log_scale: float, wanted: float) -> float:
            counts = self._heights_and_counts(probes, math.exp(log_scale))[1]
            return float(np.median(counts)) - wanted

        for multiple in _COUNTS:
            wanted = multiple * math.sqrt(self.n)
            too_few = [excess(end, wanted) < 0 for end in ends]
            if too_few == [True, False]:
                yield math.exp(brentq(excess, *ends, (wanted,), xtol=0.01))
            else:
                yield math.exp(ends[int(too_few[0])])

    def partition(self, scale: float) -> Partition:
        heights, counts = np.concatenate(
            [
                self._heights_and_counts(np.arange(len(self.nodes))[part], scale)
                for part in chunks(len(self.nodes), 256)
            ],
            axis=1,
        )
        # Of two clusters, the lower has at most half of the observations.
        best = least_drop(np.minimum(counts, self.n / 2), self.n, LEVEL)
        is_usable = bool(np.isfinite(best).any())
        if self._is_normal:
            return Partition(np.full(len(heights), heights.argmax()), is_usable)
        # With many features, a row that happens to be central is high on its own. So
        # no single row may stand above all its neighbours.
        highest = np.where(self._others > 0, np.inf, -np.inf)
        np.maximum.at(highest, self._edges.ravel(), heights[self._edges[::-1].ravel()])
        # Edges that are longer than the kernel can leap a valley unseen. Shorter ones
        # need no second test, which would cut a ring in two.
        is_sparse = len(self._lengths) and np.median(self._lengths) > scale
        peaks = real_peaks(
            np.minimum(heights, highest),
            least_drop(counts, self.n, LEVEL, 2),
            self._edges,
            self._middles(scale),
            self._are_apart if is_sparse else None,
        )
        return Partition(peaks, is_usable)

    def _are_apart(self, first: Array, second: Array) -> bool:
        """Whether a valley shows along the line between the means of two groups."""
        if min(len(first), len(second)) < _SMALLEST_GROUP:
            return False
        both = np.append(first, second)
        places = 0.0
        for sign, group in ((1, first), (-1, second)):
            # A difference of mean squared distances is a projection onto that line.
            # Leaving a row out of its own mean keeps it from pulling the line its way.
            weights = self.nodes.weights[group]
            totals = weights.sum() - self.nodes.weights[both] * np.isin(both, group)
            places += sign * (self._squares[np.ix_(both, group)] @ weights) / totals
        rows = Rows(np.reshape(places, (-1, 1)), self.nodes.weights[both], False)
        low, high = map(np.median, np.split(rows.X, [len(first)]))
        return bounded_intervals(Sample(rows, ("",)), _LINE_LEVEL).show_valley(
            low, high, np.inf
        )

    def _heights_and_counts(self, rows: Array, scale: float) -> tuple[Array, Array]:
        """Leave-one-out log-sums of kernels, and Kish's effective counts in them."""
        nodes = self.nodes
        exponents = self._squares[rows] / np.float32(2 * scale**2)
        own = (np.arange(len(rows)), rows)
        others = self._others[rows]
        exponents[own] = np.inf
        least = np.where(others > 0, 0, exponents.min(axis=1).clip(max=1e30))
        terms = np.exp(np.maximum(least[:, None] - exponents, -_FARTHEST / 2))
        sums = terms @ nodes.weights.astype(np.float32) + others
        spread = terms**2 @ (nodes.weights * nodes.own * self.n).astype(np.float32)
        spread = np.maximum(spread / self.n + others * nodes.own[rows], 1e-300)
        return np.log(sums) - least, sums**2 / spread / self._dispersion

    def _middles(self, scale: float) -> Array:
        """Log-sums halfway along the edges, without the two rows at their ends."""
        found = np.empty(self._edges.shape[1])
        weights = self.nodes.weights
        for part in chunks(len(found), 128):
            ends = self._edges[:, part]
            # Apollonius's theorem gives the distances from the middle.
            exponents = (self._squares[ends[0]] + self._squares[ends[1]]) / (
                4 * scale**2
            )
            own = np.arange(ends.shape[1]), ends
            at_ends = exponents[own]
            exponents[own] = np.inf
            least = exponents.min(axis=1).clip(max=1e30)
            terms = np.exp(np.maximum(least[:, None] - exponents, -_FARTHEST))
            with np.errstate(divide="ignore"):
                repeats = np.logaddexp(*np.log(self._others[ends]) - at_ends)
            sums = np.log(terms @ weights.astype(np.float32)) - least
            found[part] = np.logaddexp(sums, repeats)
        return found + (self._lengths / scale) ** 2 / 8


def _looks_normal(X: Array) -> bool:
    """Whether one normal cloud explains the rows, as G-means asks of a cluster.

    Shapiro and Wilk's test runs on each principal component, and on the radius in the
    first few, with Bonferroni's bound (Hamerly and Elkan 2003).
    """
    if len(X) < 2 * _SMALLEST_GROUP:
        return False
    scores, sizes, _ = np.linalg.svd(X - X.mean(axis=0), full_matrices=False)
    scores = scores[:, sizes > 1e-8 * sizes[0]] * math.sqrt(len(X))
    leading = scores[:, :_LEADING]
    tails = chdtrc(leading.shape[1], np.sum(leading**2, axis=1)).clip(1e-15, 1 - 1e-15)
    chances = shapiro(np.c_[scores, ndtri(tails)], axis=0).pvalue
    return bool(chances.min() * len(chances) > _NOT_NORMAL)


def least_size(n: float) -> float:
    """The default for the fewest observations in a cluster."""
    return max(math.sqrt(n) / 2, 3)


def _thinned(points: Points) -> Points:
    if len(points) <= _MOST_NODES:
        return points
    rows, weights = draw_by_weight(points.weights, _MOST_NODES)
    own = np.maximum(points.own[rows], 1 / _MOST_NODES)
    return Points(points.X[rows], weights, own).divided_by(weights.sum())
