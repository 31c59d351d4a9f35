"""A few overlapping Gaussians, which part the rows before any straight cut does.

Straight cuts slice through thin clusters, and leave patches with rows of two of them.
Regions follow the clusters. They come from stochastic EM (Celeux and Diebolt 1985).
"""

import numpy as np

from ..._data.patches.moments import Moments
from ..._data.patches.tree import SplitTree
from ..._sums.table.shaped import ShapedKernels, with_some_width
from ..._sums.table.tiles import exponentiate, pick
from ..._typing import Array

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
) -> ShapedKernels:
    """A kernel is 1 wide in Z, and the weights sum to 1."""
    labels = SplitTree.grown(Z, weights, most).leaves(Z)
    identity = np.eye(Z.shape[1])
    for _ in range(_STEPS):
        found = Moments.of_rows(labels, weights, Z, np.empty((len(Z), 0)), [])
        # One row's worth of the kernel keeps a small region from collapsing.
        prior = identity / np.maximum(len(Z) * found.weights, 1)[:, None, None]
        roots = np.linalg.cholesky(with_some_width(found.covariances) + prior)
        regions = ShapedKernels.of(found.means, found.weights, roots)
        labels = draw_regions(regions, Z, rng)
    return regions


def draw_regions(regions: ShapedKernels, Z: Array, rng: np.random.Generator) -> Array:
    """For each row, in proportion to their densities, so that none has a sharp edge."""
    labels = np.empty(len(Z), dtype=np.intp)
    uniforms = rng.uniform(size=(len(Z), 1))
    for rows, log_terms in regions.log_tiles(Z):
        labels[rows] = pick(exponentiate(log_terms, np.float32)[0], uniforms[rows])
    return labels
