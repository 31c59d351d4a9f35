"""The modes of any smooth estimate with several features, by a damped Newton ascent.

It serves where mean shift does not: with bounds, a full matrix or varying kernels.
"""

import numpy as np
from scipy.spatial import KDTree

from ..._model.orders import as_tensor, partials
from ..._model.plain import Estimate
from ..._typing import Array
from ..._warnings import warn

# Lengths are in units of the local kernel.
_SAME_MODE = 0.02
_LONGEST_STEP = 0.5  # a longer one could leap a valley
_MAX_STEPS = 200
_MAX_STARTS = 4000  # rows; in more, a mode that none of these is near has no weight
_NEIGHBOURS = 8


def ascend_to_modes(estimate: Estimate) -> Array:
    points = estimate.sample.rows.sorted
    X = points.X[np.unique(points.index_at(np.linspace(0, 1, _MAX_STARTS)))]
    # A row with a higher one close by leads to no mode of its own.
    heights = estimate.log_density(X)
    coordinates = estimate.kernel_coordinates(X)
    near = KDTree(coordinates).query(
        coordinates, _NEIGHBOURS, distance_upper_bound=1.0
    )[1]
    X = ascend(estimate, X[heights >= np.append(heights, -np.inf)[near].max(axis=1)])
    kept: list[int] = []
    for k, root in enumerate(estimate.kernel_roots(X)):
        gaps = np.linalg.solve(root, estimate.sample.differences(X[kept], X[k]).T)
        if not np.any(np.linalg.norm(gaps, axis=0) < _SAME_MODE):
            kept.append(k)
    return X[kept][np.lexsort(X[kept].T[::-1])]


def ascend(estimate: Estimate, X: Array) -> Array:
    X, heights = X.copy(), estimate.log_density(X)
    radii = np.full(len(X), _LONGEST_STEP)
    moving = np.arange(len(X))
    for _ in range(_MAX_STEPS):
        steps, lengths = _steps(estimate, X[moving], radii[moving])
        trials = estimate.sample.clip(X[moving] + steps)
        found = estimate.log_density(trials)
        # A short Newton step gains less than the error of a binned height.
        is_better = (found > heights[moving]) | (lengths < 1e-2 * radii[moving])
        X[moving[is_better]] = trials[is_better]
        heights[moving[is_better]] = found[is_better]
        radii[moving] = np.where(
            is_better, np.minimum(2 * radii[moving], _LONGEST_STEP), lengths / 4
        )
        if not len(moving := moving[lengths > 1e-7]):
            return X
    warn(
        f"{len(moving)} mode(s) did not converge, as the density is nearly flat there. "
        "Their locations are rough. Try another bandwidth."
    )
    return X


def _steps(estimate: Estimate, X: Array, radii: Array) -> tuple[Array, Array]:
    d = estimate.n_features
    roots = estimate.kernel_roots(X)
    ratios = estimate.over_density(X, partials(1, d) + partials(2, d), exact=True)
    gradient = ratios[:, :d]
    hessian = as_tensor(ratios[:, d:], 2, d)
    hessian = hessian - gradient[:, :, None] * gradient[:, None]
    # A feature that the slope presses against its bound stays there.
    is_held = (estimate.sample.clip(X + estimate.h * np.sign(gradient)) == X) & (
        np.abs(gradient) > 1e-9
    )
    for k in np.flatnonzero(is_held.any(axis=1)):
        roots[k] = np.diag(np.linalg.norm(roots[k], axis=1) * ~is_held[k])
    basis = roots / estimate.h[:, None]
    curvatures, axes = np.linalg.eigh(basis.mT @ hessian @ basis)
    slopes = np.einsum("mi,mij->mj", gradient, basis @ axes)
    steps = slopes / np.maximum(
        np.maximum(-curvatures, np.abs(slopes) / radii[:, None]), 1e-9
    )
    on_saddle = curvatures[:, -1] > 1e-4
    steps[on_saddle, -1] = np.copysign(radii[on_saddle], slopes[on_saddle, -1])
    return np.einsum("mij,mj->mi", roots @ axes, steps), np.abs(steps).max(axis=1)
