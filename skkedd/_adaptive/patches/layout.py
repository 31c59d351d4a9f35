"""Which patch each encoded row belongs to."""

from __future__ import annotations

import heapq
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._core.arrays import one_blas_thread, unique_rows
from ..._core.typing import Array
from ..._data.points import best_split
from ..._density.mixture.em import Parameters
from ..._sums.multivariate.covariances import FullKernels, with_some_width
from ..._sums.multivariate.mixed import TransitionKernel
from ..._sums.multivariate.tiles import exponentiate, pick
from ...kernels._bandwidth import Bandwidth
from .moments import Moments

_LEVEL_DIMENSIONS = 16  # for many levels, of which two then seldom lie close by chance
# A row is a stray from this many times its leaf's radius on. In one dimension that is
# three deviations, and in more it is rarer still.
_STRAY = 3.0
# For this many leaves, one patch is kept free for strays.
_LEAVES_PER_STRAY = 15


@dataclass(frozen=True, eq=False)
class Metric:
    """Coordinates in which a kernel falls as a standard normal does, levels and all."""

    bandwidth: Bandwidth
    places: tuple[Array, ...]  # by categorical column, (n_levels, m)

    @classmethod
    def of(cls, kernel: Parameters) -> Metric:
        places = tuple(map(_places_of_levels, kernel.transitions))
        return cls(Bandwidth.of_matrix(kernel.matrix), places)

    def coordinates(self, Y: Array, codes: Array) -> Array:
        pairs = zip(self.places, codes.T, strict=True)
        # The tree takes fourth powers of these.
        numbers = self.bandwidth.whiten(Y).clip(-1e50, 1e50)
        return np.hstack([numbers, *(places[column] for places, column in pairs)])


def _places_of_levels(kernel: TransitionKernel) -> Array:
    if kernel.matrix is None:
        shape = len(kernel.shares), _LEVEL_DIMENSIONS
        signs = np.random.default_rng(0).choice([-1, 1], shape)
        log_leads = np.log1p(kernel.stay / ((1 - kernel.stay) * kernel.shares))
        return signs * np.sqrt(log_leads / _LEVEL_DIMENSIONS)[:, None]
    # Classical scaling (Torgerson 1952), with log-chances as the inner products.
    logs = np.log(kernel.matrix / kernel.shares)
    centring = np.eye(len(logs)) - 1 / len(logs)
    values, axes = np.linalg.eigh(centring @ (logs + logs.T) @ centring / 2)
    kept = values > 1e-9
    return axes[:, kept] * np.sqrt(values[kept])


@dataclass(frozen=True, eq=False)
class Layout:
    """A patch is a shell of a leaf. Its key is `leaf + shell * n_leaves`.

    Shell 0 has the ordinary rows. Each further one has strays that are twice as far, so
    that a far row or group which the tree never saw cannot blur an ordinary patch.
    """

    metric: Metric
    regions: FullKernels | None  # the roots of the tree
    tree: SplitTree
    centres: Array  # (n_leaves, d), in bandwidths
    radii: Array  # (n_leaves,): the root mean square distance, with a kernel's own
    most: int  # patches

    @classmethod
    def of(
        cls, metric: Metric, Y: Array, codes: Array, weights: Array, most: int
    ) -> Layout:
        d = Y.shape[1]
        Z = metric.coordinates(Y, codes)
        rng = np.random.default_rng(0)
        regions = None
        with one_blas_thread():
            if (n_regions := count_regions(most, len(Y), d, codes.shape[1])) > 1:
                regions = find_regions(Z[:, :d], weights, n_regions, rng)
                n_regions = len(regions)
            roots = _roots(regions, Z[:, :d], rng)
            most_leaves = most - most // (_LEAVES_PER_STRAY + 1)
            tree = SplitTree.grown(Z, weights, most_leaves, roots, n_regions)
        leaves = tree.leaves(Z, roots)
        found = Moments.of_rows(leaves, weights, Z[:, :d], codes[:, :0], [])
        # Rounding can leave a leaf empty, if its rows lay right on a cut.
        found = found.take(np.searchsorted(found.keys[:-1], np.arange(tree.n_leaves)))
        radii = np.sqrt(np.trace(found.covariances, axis1=1, axis2=2) + max(d, 1))
        return cls(metric, regions, tree, found.means, radii, most)

    def keys(self, Y: Array, codes: Array, rng: np.random.Generator) -> Array:
        Z = self.metric.coordinates(Y, codes)
        leaves = self.tree.leaves(Z, _roots(self.regions, Z[:, : Y.shape[1]], rng))
        offsets = Z[:, : Y.shape[1]] - self.centres[leaves]
        distances = np.linalg.norm(offsets, axis=1) / (_STRAY * self.radii[leaves])
        shells = np.ceil(np.log2(np.maximum(distances, 1))).astype(np.intp)
        return leaves + shells * self.tree.n_leaves

    def families(self, keys: Array) -> Array:
        """Ordinary patches of one region get the same number, and a stray its own."""
        is_stray = keys >= self.tree.n_leaves
        return np.where(is_stray, keys, self.tree.roots[keys % self.tree.n_leaves])

    def within_limit(self, patches: Moments) -> Moments:
        """The nearest strays rejoin their leaves, until the patches are few enough."""
        leaves = patches.keys % self.tree.n_leaves
        # Keys are sorted, so the first patch of each leaf is its innermost.
        innermost, leaf_of = unique_rows(leaves)
        strays = np.delete(np.arange(len(patches)), innermost)
        nearest = strays[: max(len(patches) - self.most, 0)]
        keys = patches.keys.copy()
        keys[nearest] = patches.keys[innermost[leaf_of[nearest]]]
        return patches.regrouped(keys)


def _roots(regions: FullKernels | None, Z: Array, rng: np.random.Generator) -> Array:
    if regions is None:
        return np.zeros(len(Z), dtype=np.intp)
    return draw_regions(regions, Z, rng)


# --------------------------------------------------------------------------------------
# A few overlapping Gaussians, which part the rows before any straight cut does.
# Straight cuts slice through thin clusters, and leave patches with rows of two of
# them. Regions follow the clusters. They come from stochastic EM (Celeux and Diebolt
# 1985).


# On the clusters of benchmarks/large.py, 50 steps gain under 0.01 in log-density, and
# 64 patches to a region lose 0.06.
_STEPS = 20
_PATCHES_PER_REGION = 32
_ROWS_PER_PARAMETER = 4  # with fewer, a region's covariance is mostly noise


def count_regions(most_patches: int, n_rows: int, d: int, n_categorical: int) -> int:
    """Regions see only the numbers, so categories leave more to the cuts."""
    if d < 2:  # on a line, a cut can part any clusters
        return 1
    wanted = (most_patches / _PATCHES_PER_REGION) ** (d / (d + n_categorical))
    affordable = n_rows / (_ROWS_PER_PARAMETER * d * (d + 3) / 2)
    return max(int(min(wanted, affordable)), 1)


def find_regions(
    Z: Array, weights: Array, most: int, rng: np.random.Generator
) -> FullKernels:
    """A kernel is 1 wide in Z, and the weights sum to 1."""
    labels = SplitTree.grown(Z, weights, most).leaves(Z)
    identity = np.eye(Z.shape[1])
    for _ in range(_STEPS):
        found = Moments.of_rows(labels, weights, Z, np.empty((len(Z), 0)), [])
        # One row's worth of the kernel keeps a small region from collapsing.
        prior = identity / np.maximum(len(Z) * found.weights, 1)[:, None, None]
        roots = np.linalg.cholesky(with_some_width(found.covariances) + prior)
        regions = FullKernels.of(found.means, found.weights, roots)
        labels = draw_regions(regions, Z, rng)
    return regions


def draw_regions(regions: FullKernels, Z: Array, rng: np.random.Generator) -> Array:
    """For each row, in proportion to their densities, so that none has a sharp edge."""
    labels = np.empty(len(Z), dtype=np.intp)
    uniforms = rng.uniform(size=(len(Z), 1))
    for rows, log_terms in regions.log_tiles(Z):
        labels[rows] = pick(exponentiate(log_terms, np.float32)[0], uniforms[rows])
    return labels


# --------------------------------------------------------------------------------------
# A tree of straight cuts, whose leaves hold neighbouring rows.
# This is principal direction divisive partitioning (Boley 1998). Growing it takes
# O(rows x features x depth) time, and so does finding the leaves of further rows.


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
    ) -> SplitTree:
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
