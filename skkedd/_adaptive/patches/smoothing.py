"""From the moments of patches to their kernels, and how much to smooth them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import chi2

from ..._core.typing import Array
from ..._data.points import Points
from ..._density.mixture.components import Components, MixedComponents, with_covariances
from ..._density.mixture.em import keeping_shares
from ..._sums.multivariate.covariances import with_some_width
from ..._sums.multivariate.mixed import LevelKernel, SparseLevels, TransitionKernel
from ...kernels._bandwidth import Bandwidth
from ..kernel_search import RowKernels
from .moments import Moments

# For each field of `Smoothing`, the factor of a step and the most steps.
_STEPS = (2**-1.5, 2**0.25, 0.7, 2**-1.5)
_MOST_STEPS = (12, 6, 10, 10)
# A patch is left where it is if its region would reach so far only this often.
_FAR_CHANCE = 1e-4


class Smoothing(NamedTuple):
    """For a patch of average weight. At 1, it has the moments of its rows' kernels."""

    kernel: float = 1.0  # the share of a row's kernel that is added to the covariance
    scatter: float = 1.0  # the multiple of the rows' own covariance
    detail: float = 1.0  # at 0, the patches of a region blend into one Gaussian
    levels: float = 1.0  # the share of draws whose levels pass through their kernel


@dataclass(frozen=True, eq=False)
class Smoother:
    patches: Moments
    families: Array  # for each patch; those of one region share a number
    kernels: RowKernels  # those that the rows would have
    typical: Bandwidth
    n: float  # observations

    def components(self, smoothing: Smoothing) -> MixedComponents:
        pairs = zip(
            self.kernels.parameters.transitions, self.patches.levels, strict=True
        )
        shares = self._by_patch(smoothing.levels)
        levels = tuple(patch_levels(*pair, shares, 0.5 / self.n) for pair in pairs)
        indices = np.arange(len(self.patches), dtype=np.int32)
        codes = np.tile(indices[:, None], len(levels))
        return MixedComponents(self._numbers(smoothing), codes, levels)

    def _numbers(self, smoothing: Smoothing) -> Components:
        parameters = self.kernels.parameters
        means, covariances = self._blended(smoothing)
        identity = np.eye(means.shape[1])
        shares = self._by_patch(smoothing.kernel)[:, None, None]
        # A narrower kernel adds less spread, so the shrinkage has less to undo.
        moves = shares[:, 0] * (parameters.centres(means) - means)  # (n_patches, d)
        maps = identity + shares * (parameters.shrinkage[:-1] - identity)
        own = maps.mT @ covariances @ maps  # (n_patches, d, d)
        added = shares * self._row_covariances + (1 - shares) * self._least_covariances

        centres = means + moves - self._weights @ moves  # so that draws keep the mean
        points = Points(centres, self._weights, self._weights)
        kernels = self.kernels
        like = Components(points, self.typical, kernels.support, kernels.execution)
        return with_covariances(like, own + added)

    def _blended(self, smoothing: Smoothing) -> tuple[Array, Array]:
        """Each patch, drawn towards its region. The region's moments do not change."""
        regions = self._regions
        kept = np.where(self._is_inlying, smoothing.detail, 1.0)[:, None, None]
        offsets = self.patches.means - regions.means
        own = smoothing.scatter * self.patches.covariances
        means = self.patches.means - (1 - np.sqrt(kept[:, 0])) * offsets
        return means, kept * own + (1 - kept) * regions.covariances

    def _by_patch(self, share: float) -> Array:
        """`share` for an average patch, less for a fuller one, and 1 for one row."""
        others = np.maximum(self._weights - 1 / self.n, 0) * len(self.patches)
        return 1 / (1 + (1 / share - 1) * others)

    @cached_property
    def _weights(self) -> Array:
        return self.patches.weights / self.patches.weights.sum()

    @cached_property
    def _regions(self) -> Moments:
        """That of each patch."""
        regions = replace(self.patches, levels=()).regrouped(self.families)
        return regions.take(np.searchsorted(regions.keys, self.families))

    @cached_property
    def _is_inlying(self) -> Array:
        offsets = self.patches.means - self._regions.means
        spreads = with_some_width(self._regions.covariances) + self._least_covariances
        squares = np.vecdot(
            offsets, np.linalg.solve(spreads, offsets[..., None])[..., 0]
        )
        return squares < chi2.isf(_FAR_CHANCE, max(offsets.shape[1], 1))

    @cached_property
    def _least_covariances(self) -> Array:
        variances = self.kernels.search.least_variances(self.patches.means)
        return variances[:, None] * np.eye(variances.shape[1])

    @cached_property
    def _row_covariances(self) -> Array:
        sizes = self.kernels.sizes(self.patches.means)
        return sizes[:, None, None] ** 2 * self.kernels.parameters.matrix


def best_smoothing(score: Callable[[Smoothing], float]) -> Smoothing:
    """By coordinate ascent on a grid."""

    def smoothing(steps: tuple[int, ...]) -> Smoothing:
        return Smoothing(*np.power(_STEPS, steps).tolist())

    scored = cache(lambda steps: score(smoothing(steps)))
    best = (0,) * len(_STEPS)
    before = None
    while best != before:
        before = best
        for k in range(len(best)):
            for direction in (1, -1):
                while 0 <= best[k] + direction <= _MOST_STEPS[k]:
                    tried: Any = (*best[:k], best[k] + direction, *best[k + 1 :])
                    if scored(tried) <= scored(best):
                        break
                    best = tried
    return smoothing(best)


_MOST_LEVELS = 16  # that a patch keeps of a column with many; they take 0.8 MB in all


def patch_levels(
    kernel: TransitionKernel, totals: Any, smoothed: Array, least: float
) -> LevelKernel:
    """`totals` is sparse, and has the weight of each level in each patch.

    A patch draws the level of one of its rows. With the chance `smoothed`, that then
    passes through the `kernel`. A level without rows gets the share `least`.
    """
    weights = totals.sum(axis=1)
    if kernel.matrix is None:
        return _sparse(totals, weights, 1 - smoothed * (1 - kernel.stay), least)
    own = totals.toarray() / weights[:, None]  # (n_patches, n_levels)
    drawn = (
        own @ keeping_shares(kernel, _shares(weights * smoothed @ own, least)).matrix
    )
    table = own + smoothed[:, None] * (drawn - own)
    return TransitionKernel(_shares(weights @ own, least), 0.0, table)


def _shares(totals: Array, least: float) -> Array:
    """No level is impossible, though all its rows may be held out."""
    shares = np.where(totals > 0, totals / totals.sum(), least)
    return shares / shares.sum()


def _sparse(totals: Any, weights: Array, stays: Array, least: float) -> SparseLevels:
    entries = totals.tocoo()
    order = np.lexsort([-entries.data, entries.row])  # the commonest levels first
    patches = entries.row[order]
    places = np.arange(len(patches)) - np.searchsorted(patches, patches)
    is_kept = places < _MOST_LEVELS
    at = patches[is_kept], places[is_kept]
    levels = np.zeros((len(weights), at[1].max() + 1), dtype=np.int32)
    levels[at] = entries.col[order[is_kept]]
    kept = np.zeros(levels.shape)
    kept[at] = entries.data[order[is_kept]] * stays[at[0]]
    # The other draws make up for what is not kept, so that each level keeps its share.
    kept_by_level = np.bincount(levels.ravel(), kept.ravel(), totals.shape[1])
    rest = totals.sum(axis=0) - kept_by_level
    return SparseLevels(_shares(rest, least), levels, kept / weights[:, None])
