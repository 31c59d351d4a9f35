"""Clusters as the significant peaks of a nearest-neighbour density.

Its bandwidth follows the rows, so it suits clusters of any shape and density. Peaks are
joined as in `merge_tree.py`, unless a likelihood ratio shows a valley between them.

In few dimensions, chance valleys are common along a ring or a stripe. So there the
clusters with the most excess mass are kept, as in HDBSCAN (Campello, Moulavi and Sander
2013). In many, the density shows too few valleys, and a projection is tested as well.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from sklearn.neighbors import NearestNeighbors

from ..._core.arrays import groups_of
from ..._core.typing import Array
from ..._data.points import Points
from ..._data.repeats import independent_rows, without_resampling
from ..._data.sample import Sample
from ..._data.thinning import neutral_order, thinned_by_group
from ..._inference.merge_tree import Meeting, highest_between, real_peaks
from ..._sums.execution import Execution
from .graph import are_apart

_MOST_NODES = 10_000  # which bounds the time of a search in many dimensions
_COUNTS = (10, 20, 40, 80)  # the neighbours that make a density
# Chance parts a thin cloud at one place in 2^k, if a row is joined to k neighbours. So
# k must grow as log2(n), and only a gap that twice as many do not bridge is a proof.
FEWEST_LINKS = 10
# Noise gives about one valley whose log-likelihood ratio is log(n / count). One must
# exceed that by the first margin to show that there are clusters at all. Most valleys
# are then real, and need only the second (benchmarks/clustering.py).
_FIRST_MARGIN = 1.5
_FURTHER_MARGIN = -2.0
_FEW_DIMENSIONS = 3  # of the rows themselves, whatever the number of features
_MOST_FOR_A_LINE = 20  # neighbours; more leave too few peaks to test between
# For that test. It is higher than with a Gaussian kernel, as it is divided among more
# basins (benchmarks/clustering.py).
_CHANCE = 0.4
_TIED = 1e-9  # the distance of equal rows


class Peaks(NamedTuple):
    """The clusters at one count of neighbours."""

    tops: Array  # for each node, the node at the top of its cluster
    are_real: bool  # whether they are more than one cloud would show
    radius: float  # the typical distance of those neighbours


def observations(sample: Sample, steps: Array) -> Points:
    """A node for each independent draw, anywhere in the cell that it was rounded to."""
    rows = without_resampling(independent_rows(sample))
    is_far = sample.are_far(rows.X)
    distinct = thinned_by_group(rows, is_far.astype(np.intp), _MOST_NODES)[0]
    distinct = distinct.take(neutral_order(distinct.X))
    draws = distinct.weights / distinct.own
    copies = np.rint(draws * min(_MOST_NODES / draws.sum(), 1)).clip(1).astype(np.intp)
    index = np.repeat(np.arange(len(distinct)), copies)
    noise = np.random.default_rng(0).uniform(-0.5, 0.5, (len(index), len(steps)))
    # Each column gets its noise by a rank that ignores its place and its unit.
    spreads = np.abs(distinct.X - distinct.weights @ distinct.X).mean(axis=0)
    noise = noise[:, np.argsort(np.argsort(steps / np.maximum(spreads, 1e-300)))]
    weights = (distinct.weights / copies)[index]
    return Points(distinct.X[index] + steps * noise, weights, weights)


class NeighbourGraph:
    """The nodes, and the `steps` of their rounding, are in standard units.

    A cluster needs the `least_share` of the weight.
    """

    def __init__(
        self, nodes: Points, steps: Array, least_share: float, execution: Execution
    ) -> None:
        self._nodes = nodes
        self._steps = steps
        self._least_share = least_share
        n = len(nodes)
        half = n // 2 - 1  # the other rows of the smaller of two clusters, at most
        # In a large sample, few neighbours would cut every thin cluster somewhere.
        self.counts = [k for k in _COUNTS if math.sqrt(n) / 5 <= k < n / 4]
        self.counts = self.counts or [min(_COUNTS[0], half)]
        n_links = max(math.ceil(math.log2(n)), FEWEST_LINKS)
        most = max(self.counts[-1], min(2 * n_links, half))
        search = NearestNeighbors(n_jobs=execution.n_jobs).fit(nodes.X)
        distances, self._neighbours = search.kneighbors(None, most)  # (n, most)
        self._distances = np.maximum(distances, _TIED)
        self._has_few_dimensions = (
            self._dimension(self.counts[:3][-1]) <= _FEW_DIMENSIONS
        )

        # Further neighbours only bridge the groups that the nearest ones leave apart.
        near = self._links(n_links)
        further = self._links(2 * n_links)
        groups = _components(near)
        edges = np.hstack([near, further[:, groups[further[0]] != groups[further[1]]]])
        lengths = np.linalg.norm(nodes.X[edges[0]] - nodes.X[edges[1]], axis=1)
        order = np.argsort(lengths, kind="stable")
        self._edges = edges[:, order]
        self._lengths = np.maximum(lengths[order], _TIED)
        self._is_bridge = order >= near.shape[1]
        self._falls_apart = bool(_components(further).any())

    def peaks(self, count: int) -> Peaks:
        nodes = self._nodes
        weights = nodes.weights
        # A thin cloud has fewer dimensions from further away. Too many would inflate
        # the differences between heights.
        dimension = self._dimension(min(4 * count, self.counts[-1]))
        radii = np.sqrt(np.mean(self._distances[:, :count] ** 2, axis=1))
        log_masses = np.log(weights[self._neighbours[:, :count]].mean(axis=1))
        heights = log_masses - dimension * np.log(radii)
        passes = heights[self._edges].min(axis=0)
        # The ends of a bridge do not show how wide its gap is. No row climbs across.
        halfway = log_masses[self._edges[0]] - dimension * np.log(self._lengths / 2)
        passes = np.where(self._is_bridge, np.minimum(passes - 1e-9, halfway), passes)

        least_ratio = math.log(len(nodes) / count)
        # In a thin cloud, one low place is a whole valley, which chance gives often.
        first_margin = _FIRST_MARGIN * max(2 / dimension, 1) ** 2
        efficiency = nodes.effective_size / len(nodes)  # below 1 for unequal weights
        tests_a_line = not self._has_few_dimensions and count <= _MOST_FOR_A_LINE
        are_real = self._falls_apart

        def are_parted(meeting: Meeting) -> bool:
            nonlocal are_real
            members = meeting.groups == meeting.low
            is_bridge = self._is_bridge[meeting.edge]
            if weights[members].sum() < self._least_share and not is_bridge:
                return False
            rises = heights[members] - passes[meeting.edge]
            margin = efficiency * _log_likelihood_ratio(rises, count) - least_ratio
            if margin > first_margin or (
                tests_a_line and are_apart(nodes, self._steps, meeting, _CHANCE)
            ):
                are_real = True
                return True
            is_likely = self._has_few_dimensions and margin > _FURTHER_MARGIN
            return is_likely or is_bridge

        no_drop_suffices = np.full(len(nodes), np.inf)
        tops = real_peaks(heights, no_drop_suffices, self._edges, passes, are_parted)
        if self._has_few_dimensions:
            passes[self._is_bridge] = -np.inf
            tops = _most_massive(tops, heights, weights, self._edges, passes)
        return Peaks(tops, are_real, float(np.median(radii)))

    def _dimension(self, count: int) -> float:
        """By maximum likelihood (Levina and Bickel 2004), from rows without ties."""
        untied = self._distances[self._distances[:, 0] > _TIED, :count]
        if not len(untied):
            return 1.0
        mean = np.mean(np.log(untied[:, -1:] / untied[:, :-1]))
        return 1 / float(np.clip(mean, 1 / self._nodes.n_features, 1))

    def _links(self, count: int) -> Array:
        """Shape (2, n_edges): from each node to so many of its nearest neighbours."""
        ends = self._neighbours[:, :count]
        return np.array([np.repeat(np.arange(len(ends)), ends.shape[1]), ends.ravel()])


def _components(edges: Array) -> Array:
    n = edges.max() + 1
    graph = coo_array((np.ones(edges.shape[1]), tuple(edges)), shape=(n, n))
    return connected_components(graph, directed=False)[1]


def _log_likelihood_ratio(rises: Array, count: int) -> float:
    """Of a peak against none, from how far its rows' log-densities exceed the pass.

    Without the peak, the density is level from it to the pass. That lowers the rows
    above the level, and raises the `count` rows at the pass. Each costs the deviance
    of a Poisson process, and the level is the one that costs the least.
    """
    rises = np.minimum(rises[rises > 0], 50)
    levels = np.linspace(0, rises.max(initial=0), 24)
    lowered = np.maximum(rises - levels[:, None], 0)  # (n_levels, n_rows)
    costs = np.sum(lowered + np.expm1(-lowered), axis=1)
    return float(np.min(costs + count * (np.expm1(levels) - levels)))


class _Branch(NamedTuple):
    nodes: Array
    end: float  # the density at which it parts into two
    best: list[Array]  # the clusters that are kept within it, if it is not
    mass: float  # their excess mass


def _most_massive(
    tops: Array, heights: Array, weights: Array, edges: Array, passes: Array
) -> Array:
    """Join clusters wherever they have more excess mass together than apart."""
    densities = np.exp(heights - heights.max())

    def closed(branch: _Branch, start: float) -> tuple[list[Array], float]:
        excess = np.minimum(densities[branch.nodes], branch.end) - start
        mass = weights[branch.nodes] @ np.maximum(excess, 0)
        return ([branch.nodes], mass) if mass >= branch.mass else branch[2:]

    owners = tops.copy()
    branches = {tops[g[0]]: _Branch(g, np.inf, [g], 0.0) for g in groups_of(tops)}
    for edge in highest_between(tops, edges, passes):
        first, second = owners[edges[:, edge]]
        if first != second:
            level = math.exp(passes[edge] - heights.max())
            parts = branches.pop(first), branches.pop(second)
            best, masses = zip(*(closed(part, level) for part in parts), strict=True)
            nodes = np.concatenate([part.nodes for part in parts])
            branches[first] = _Branch(nodes, level, best[0] + best[1], sum(masses))
            owners[nodes] = first
    joined = np.empty_like(tops)
    for branch in branches.values():
        for nodes in closed(branch, 0.0)[0] if len(branches) > 1 else branch.best:
            joined[nodes] = nodes[heights[nodes].argmax()]
    return joined
