"""A tree of straight cuts, whose leaves hold neighbouring rows.

This is principal direction divisive partitioning (Boley 1998). Growing it takes
O(rows x features x depth) time, and so does finding the leaves of further rows.
"""

import heapq
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._typing import Array

_POWER_STEPS = 4  # a rough principal axis serves as well as the exact one


@dataclass(frozen=True, eq=False)
class SplitTree:
    """Nodes are numbered from the root, 0. A child below 0 is the leaf `~child`."""

    normals: Array  # (n_nodes, d)
    thresholds: Array  # (n_nodes,)
    children: Array  # (n_nodes, 2): below the threshold, and above it

    @classmethod
    def grown(cls, Z: Array, weights: Array, most_leaves: int) -> "SplitTree":
        """The cut that gains the most is made first. A kernel is 1 wide in Z."""
        nodes: list[_Cut] = []
        children: list[list[int]] = []
        # By falling gain: the parent, the side of it, the cut and the rows.
        waiting: list[tuple[float, int, int, _Cut, Array]] = []

        def consider(rows: Array, parent: int, side: int) -> None:
            if len(rows) > 1 and (cut := _best_cut(Z[rows], weights[rows])):
                heapq.heappush(waiting, (-cut.gain, parent, side, cut, rows))

        consider(np.arange(len(Z)), -1, 0)
        while waiting and len(nodes) < most_leaves - 1:
            _, parent, side, cut, rows = heapq.heappop(waiting)
            if nodes:
                children[parent][side] = len(nodes)
            consider(rows[~cut.is_above], len(nodes), 0)
            consider(rows[cut.is_above], len(nodes), 1)
            nodes.append(cut)
            children.append([-1, -1])

        links = np.array(children, dtype=np.intp).reshape(-1, 2)
        links[links < 0] = ~np.arange(np.count_nonzero(links < 0))
        normals = np.reshape([cut.normal for cut in nodes], (len(nodes), Z.shape[1]))
        return cls(normals, np.array([cut.threshold for cut in nodes]), links)

    @property
    def n_leaves(self) -> int:
        return len(self.children) + 1

    def leaves(self, Z: Array) -> Array:
        """That of each row. All rows go down one level at a time."""
        leaves = np.zeros(len(Z), dtype=np.intp)
        rows = np.arange(len(Z) if len(self.children) else 0)
        nodes = np.zeros(len(rows), dtype=np.intp)
        while len(rows):
            heights = np.einsum("ij,ij->i", Z, self.normals.take(nodes, axis=0))
            is_above = heights > self.thresholds[nodes]
            nodes = self.children.take(2 * nodes + is_above)
            if (has_arrived := nodes < 0).any():
                leaves[rows[has_arrived]] = ~nodes[has_arrived]
                going = np.flatnonzero(~has_arrived)
                rows = rows[going]
                nodes = nodes[going]
                Z = Z.take(going, axis=0)
        return leaves


class _Cut(NamedTuple):
    normal: Array
    threshold: float
    is_above: Array
    gain: float


def _best_cut(Z: Array, weights: Array) -> _Cut | None:
    """Across the principal axis, where the sides differ the most (Otsu 1979)."""
    total = weights.sum()
    mean = weights @ Z / total
    offsets = Z - mean
    squares = np.vecdot(offsets, offsets)
    if squares.max() < 1e-12:
        return None
    axis = offsets[squares.argmax()]
    for _ in range(_POWER_STEPS):
        axis = (weights * (offsets @ axis)) @ offsets
        axis /= math.sqrt(axis @ axis) or 1.0

    heights = offsets @ axis
    order = np.argsort(heights)
    ordered = heights[order]
    below = np.cumsum(weights[order])[:-1]
    above = np.cumsum(weights[order[::-1]])[-2::-1]
    # For each place of the cut, the variance between the two sides.
    between = np.cumsum(weights[order] * ordered)[:-1] ** 2 / (below * above)
    k = np.argmax(between * (ordered[1:] > ordered[:-1]))
    threshold = (ordered[k] + ordered[k + 1]) / 2
    is_above = heights > threshold
    if not is_above.any():
        return None
    # About what the log-likelihood loses if one kernel must cover both sides.
    gain = total * math.log1p(between[k])
    return _Cut(axis, threshold + mean @ axis, is_above, gain)
