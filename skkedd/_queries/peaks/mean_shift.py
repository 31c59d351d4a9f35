"""The modes of a Gaussian estimate, by mean shift (Fukunaga and Hostetler 1975)."""

from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from ..._arrays import chunks
from ..._model.orders import as_tensor, partials
from ..._model.plain import Estimate
from ..._sums.table.tiles import gaussian_shifts
from ..._typing import Array
from ..._warnings import warn
from ...kernels._gaussian import GAUSSIAN

# Lengths are in bandwidths. No basin is as narrow as this lattice.
_LATTICE = 1 / 16
_SAME_MODE = 0.02  # closer maxima differ by under 1e-8 from the valley between them
_LONGEST_NEWTON_STEP = 0.25  # within it, the log-density is close to quadratic
_MAX_SHIFTS = 60  # paths that still crawl are left to Newton's method
_MAX_NEWTON_STEPS = 300  # enough to cross 75 bandwidths
_MOST_NEWTON_FEATURES = 32  # with more, a Hessian costs over 500 sums
_FARTHEST = 1e6  # from further out, the nearest point wins alone


def check_gaussian(estimate: Estimate) -> None:
    if estimate.kernel is not GAUSSIAN:
        raise ValueError(
            "With several features, modes are found by Gaussian mean shift. Use "
            f"kernel='gaussian' in place of {estimate.kernel.name!r}."
        )


def mean_shift(estimate: Estimate, X: Array) -> tuple[Array, Array]:
    """Return the modes that the rows of X lead to, and the index of each row's mode."""
    # Only the last steps need exact sums, so binning pays sooner than usual.
    rough = estimate
    execution = estimate.execution
    if execution.bins(estimate.sample.rows.size):
        rough = replace(estimate, execution=replace(execution, algorithm="binned"))
    ends, index = _shift_on_lattice(rough, X)
    for exact, tolerance in ((False, 1e-3), (True, 1e-8)):
        ends, same = _merge(_newton(rough, ends, exact, tolerance), estimate.h)
        index = same[index]
    order = np.lexsort(ends.T[::-1])
    return ends[order], np.argsort(order)[index]


def _shift_on_lattice(estimate: Estimate, X: Array) -> tuple[Array, Array]:
    """Mean shift on a fine lattice, where paths that meet are followed only once.

    The lattice is fixed by the sample, so that no path depends on the others.
    """
    points = estimate.sample.rows.sorted
    origin = points.X[len(points) // 2]
    unit = _LATTICE * estimate.h
    reach = np.ptp(estimate.extent(_FARTHEST), axis=0)
    offsets = X / 2 - origin / 2
    offsets /= np.maximum(np.abs(offsets / reach).max(axis=1, keepdims=True), 1)
    nodes = np.rint(2 * offsets / unit)
    index = np.arange(len(X))
    moving = np.ones(len(X), dtype=bool)
    for _ in range(_MAX_SHIFTS):
        nodes, first, same = np.unique(nodes, True, True, axis=0)
        index = same.ravel()[index]
        moving = moving[first]
        if not moving.any():
            break
        shifts = _shifts(estimate, origin + unit * nodes[moving])
        steps = np.rint(shifts / _LATTICE)
        nodes[moving] += steps
        moving[moving] = steps.any(axis=1)
    return origin + unit * nodes, index


def _shifts(estimate: Estimate, X: Array) -> Array:
    if estimate.n_features > _MOST_NEWTON_FEATURES:
        return gaussian_shifts(estimate.sample.rows.sorted, X, estimate.h)
    return estimate.over_density(X, partials(1, estimate.n_features))


def _newton(estimate: Estimate, X: Array, exact: bool, tolerance: float) -> Array:
    """Newton's method on the log-density, which does not crawl on flat tops."""
    X, moving = X.copy(), np.arange(len(X))
    for _ in range(_MAX_NEWTON_STEPS):
        parts = chunks(
            len(moving), 2**20 // min(estimate.n_features, _MOST_NEWTON_FEATURES) ** 2
        )
        steps = np.concatenate(
            [_newton_steps(estimate, X[moving[p]], exact) for p in parts]
        )
        X[moving] += steps * estimate.h
        floor = tolerance + 4 * np.spacing(np.abs(X[moving])) / estimate.h
        moving = moving[np.any(np.abs(steps) > floor, axis=1)]
        if not len(moving):
            return X
    if exact:
        warn(
            f"{len(moving)} mode(s) did not converge, as the density is nearly flat "
            "there. Their locations are rough. Try another bandwidth."
        )
    return X


def _newton_steps(estimate: Estimate, X: Array, exact: bool) -> Array:
    if (d := estimate.n_features) > _MOST_NEWTON_FEATURES:
        return _shifts(estimate, X)
    ratios = estimate.over_density(X, partials(1, d) + partials(2, d), exact)
    gradient = ratios[:, :d]
    hessian = as_tensor(ratios[:, d:], 2, d).reshape(-1, d, d)
    curvatures, axes = np.linalg.eigh(
        hessian - gradient[:, :, None] * gradient[:, None]
    )
    slopes = np.einsum("mij,mi->mj", axes, gradient)
    # Dividing by 1 is a mean-shift step; by less, a longer one.
    damping = np.maximum(-curvatures, np.abs(slopes) / _LONGEST_NEWTON_STEP)
    steps = slopes / np.clip(damping, 1e-6, 1)
    on_saddle = (curvatures[:, -1] > 1e-4) & (np.abs(steps[:, -1]) < _SAME_MODE)
    steps[on_saddle, -1] = np.copysign(_SAME_MODE, slopes[on_saddle, -1])
    return np.einsum("mij,mj->mi", axes, steps)


def _merge(X: Array, h: Array) -> tuple[Array, Array]:
    scaled = (X - X[0]) / h
    # Most ends coincide, so thin them out before listing the close pairs.
    _, kept, twin = np.unique(np.rint(scaled * 4 / _SAME_MODE), True, True, axis=0)
    pairs = KDTree(scaled[kept]).query_pairs(_SAME_MODE, output_type="ndarray")
    graph = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(kept),) * 2)
    groups = connected_components(graph, directed=False)[1]
    return X[kept[np.unique(groups, return_index=True)[1]]], groups[twin.ravel()]
