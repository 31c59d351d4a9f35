"""From the moments of patches to their kernels, and how much to smooth them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._data.patches.moments import Moments
from ..._data.points import Table
from ..._model.bandwidth import Bandwidth
from ..._model.components import Components
from ..._model.patches import with_covariances
from ..._model.tabular.mixture import MixedComponents
from ..._typing import Array
from ..table.row_kernels import RowKernels
from .levels import patch_levels

# For each field of `Smoothing`, the factor of a step and the most steps. Finer grids
# gain under 0.01 in mean log-density.
_STEPS = (2**-1.5, 2**0.25, 2**-1.5)
_MOST_STEPS = (8, 6, 10)


class Smoothing(NamedTuple):
    """For a patch of average weight. At 1, it has the moments of its rows' kernels."""

    kernel: float = 1.0  # the share of a row's kernel that is added to the covariance
    scatter: float = 1.0  # the multiple of the rows' own covariance
    levels: float = 1.0  # the share of draws whose levels pass through their kernel


@dataclass(frozen=True, eq=False)
class Smoother:
    patches: Moments
    kernels: RowKernels  # those that the rows would have
    typical: Bandwidth
    n: float  # observations

    def components(self, smoothing: Smoothing) -> MixedComponents:
        pairs = zip(
            self.kernels.parameters.transitions, self.patches.levels, strict=True
        )
        shares = self._by_patch(smoothing.levels)
        levels = tuple(patch_levels(*pair, shares) for pair in pairs)
        indices = np.arange(len(self.patches), dtype=np.int32)
        codes = np.tile(indices[:, None], len(levels))
        return MixedComponents(self._numbers(smoothing), codes, levels)

    def _numbers(self, smoothing: Smoothing) -> Components:
        parameters = self.kernels.parameters
        means = self.patches.means  # (n_patches, d)
        identity = np.eye(means.shape[1])
        shares = self._by_patch(smoothing.kernel)[:, None, None]
        # A narrower kernel adds less spread, so the pull has less to undo.
        moves = shares[:, 0] * (parameters.centres(means) - means)
        pulls = identity + shares * (
            parameters.pull[:-1] - identity
        )  # (n_patches, d, d)
        own = smoothing.scatter * pulls.mT @ self.patches.covariances @ pulls
        least = self.kernels.search.least_variances(means)[:, None] * identity
        added = shares * self._row_covariances + (1 - shares) * least

        centres = means + moves - self._weights @ moves  # so that draws keep the mean
        table = Table(centres, self._weights, self._weights)
        kernels = self.kernels
        like = Components(table, self.typical, kernels.support, kernels.execution)
        return with_covariances(like, own + added)

    def _by_patch(self, share: float) -> Array:
        """The more rows a patch has, the less they need. One needs all its kernel."""
        others = np.maximum(self._weights - 1 / self.n, 0) * len(self.patches)
        return 1 / (1 + (1 / share - 1) * others)

    @cached_property
    def _weights(self) -> Array:
        return self.patches.weights / self.patches.weights.sum()

    @cached_property
    def _row_covariances(self) -> Array:
        sizes = self.kernels.sizes(self.patches.means)
        return sizes[:, None, None] ** 2 * self.kernels.parameters.matrix


def best_smoothing(
    score: Callable[[Smoothing], float], is_free: list[bool]
) -> Smoothing:
    """By coordinate ascent on a grid. `is_free` has a flag for each field."""

    def smoothing(steps: tuple[int, ...]) -> Smoothing:
        return Smoothing(*np.power(_STEPS, steps).tolist())

    scored = cache(lambda steps: score(smoothing(steps)))
    best = (0, 0, 0)
    before = None
    while best != before:
        before = best
        for k in np.flatnonzero(is_free):
            for direction in (1, -1):
                while 0 <= best[k] + direction <= _MOST_STEPS[k]:
                    tried: Any = (*best[:k], best[k] + direction, *best[k + 1 :])
                    if scored(tried) <= scored(best):
                        break
                    best = tried
    return smoothing(best)
