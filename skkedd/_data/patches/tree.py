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
from ..split import best_split

_POWER_STEPS = 4  # a cut needs only a rough principal axis


@dataclass(frozen=True, eq=False)
class SplitTree:
    """It may have several roots. A start or a child k below 0 is the leaf `~k`."""

    normals: Array  # (n_nodes, d)
    thresholds: Array  # (n_nodes,)
    starts: Array  # (n_roots,): where the rows of each root begin
    children: Array  # (2 * n_nodes,): below each threshold, and above it
    roots: Array  # (n_leaves,): that of each leaf

    @classmethod
    def grown(
        cls,
        Z: Array,
        weights: Array,
        most_leaves: int,
        roots: Array | None = None,
        n_roots: int = 1,
    ) -> "SplitTree":
        """The cut that gains the most is made first. A kernel is 1 wide in Z.

        `roots` has that of each row, if there are several.
        """
        roots = np.zeros(len(Z), dtype=np.intp) if roots is None else roots
        cuts: list[_Cut] = []
        links = [-1] * n_roots  # the starts, and then the children
        origins = list(range(n_roots))  # the root of each link
        # By falling gain: the link that a cut would hang from, the cut and its rows.
        waiting: list[tuple[float, int, _Cut, Array]] = []

        def consider(link: int, rows: Array) -> None:
            if len(rows) > 1 and (cut := _best_cut(Z[rows], weights[rows])):
                heapq.heappush(waiting, (-cut.gain, link, cut, rows))

        for root in range(n_roots):
            consider(root, np.flatnonzero(roots == root))
        while waiting and n_roots + len(cuts) < most_leaves:
            _, link, cut, rows = heapq.heappop(waiting)
            links[link] = len(cuts)
            cuts.append(cut)
            for side in rows[~cut.is_above], rows[cut.is_above]:
                consider(len(links), side)
                links.append(-1)
                origins.append(origins[link])

        targets = np.array(links)
        is_leaf = targets < 0
        targets[is_leaf] = ~np.arange(np.count_nonzero(is_leaf))
        normals = np.reshape([cut.normal for cut in cuts], (len(cuts), Z.shape[1]))
        thresholds = np.array([cut.threshold for cut in cuts])
        starts, children = np.split(targets, [n_roots])
        return cls(normals, thresholds, starts, children, np.array(origins)[is_leaf])

    @property
    def n_leaves(self) -> int:
        return len(self.roots)

    def leaves(self, Z: Array, roots: Array | int = 0) -> Array:
        """That of each row. All rows go down one level at a time."""
        leaves = np.empty(len(Z), dtype=np.intp)
        rows = np.arange(len(Z))
        nodes = np.broadcast_to(self.starts[roots], len(Z))
        while len(rows):
            if (has_arrived := nodes < 0).any():
                leaves[rows[has_arrived]] = ~nodes[has_arrived]
                going = np.flatnonzero(~has_arrived)
                rows = rows[going]
                nodes = nodes[going]
                Z = Z.take(going, axis=0)
            heights = np.einsum("ij,ij->i", Z, self.normals.take(nodes, axis=0))
            nodes = self.children[2 * nodes + (heights > self.thresholds[nodes])]
        return leaves


class _Cut(NamedTuple):
    normal: Array
    threshold: float
    is_above: Array
    gain: float


def _best_cut(Z: Array, weights: Array) -> _Cut | None:
    """Across the principal axis, where the sides differ the most."""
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
    split = best_split(ordered, weights[order])
    threshold = (ordered[split.last] + ordered[split.last + 1]) / 2
    is_above = heights > threshold
    if not is_above.any():
        return None
    # About what the log-likelihood loses if one kernel must cover both sides.
    gain = total * math.log1p(split.between)
    return _Cut(axis, threshold + mean @ axis, is_above, gain)
