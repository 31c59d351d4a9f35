"""Which patch each encoded row belongs to."""

from dataclasses import dataclass

import numpy as np

from ..._arrays import unique_rows
from ..._data.patches.moments import Moments
from ..._data.patches.tree import SplitTree
from ..._model.bandwidth import Bandwidth
from ..._sums.execution import one_blas_thread
from ..._sums.table.levels import Transitions
from ..._sums.table.shaped import ShapedKernels
from ..._typing import Array
from ..mixture.likelihood import Parameters
from .regions import count_regions, draw_regions, find_regions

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
    def of(cls, kernel: Parameters) -> "Metric":
        places = tuple(map(_places_of_levels, kernel.transitions))
        return cls(Bandwidth.of_matrix(kernel.matrix), places)

    def coordinates(self, Y: Array, codes: Array) -> Array:
        pairs = zip(self.places, codes.T, strict=True)
        # The tree takes fourth powers of these.
        numbers = self.bandwidth.whiten(Y).clip(-1e50, 1e50)
        return np.hstack([numbers, *(places[column] for places, column in pairs)])


def _places_of_levels(kernel: Transitions) -> Array:
    if kernel.table is None:
        shape = len(kernel.shares), _LEVEL_DIMENSIONS
        signs = np.random.default_rng(0).choice([-1, 1], shape)
        log_leads = np.log1p(kernel.stay / ((1 - kernel.stay) * kernel.shares))
        return signs * np.sqrt(log_leads / _LEVEL_DIMENSIONS)[:, None]
    # Classical scaling (Torgerson 1952), with log-chances as the inner products.
    logs = np.log(kernel.table / kernel.shares)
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
    regions: ShapedKernels | None  # the roots of the tree
    tree: SplitTree
    centres: Array  # (n_leaves, d), in bandwidths
    radii: Array  # (n_leaves,): the root mean square distance, with a kernel's own
    most: int  # patches

    @classmethod
    def of(
        cls, metric: Metric, Y: Array, codes: Array, weights: Array, most: int
    ) -> "Layout":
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


def _roots(regions: ShapedKernels | None, Z: Array, rng: np.random.Generator) -> Array:
    if regions is None:
        return np.zeros(len(Z), dtype=np.intp)
    return draw_regions(regions, Z, rng)
