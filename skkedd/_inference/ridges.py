"""From rows to the ridges above them, by subspace-constrained mean shift.

A row climbs only along the directions in which the log-density curves down the most
(Ozertem and Erdogmus 2011). Newton's method lengthens the steps, which mean shift alone
would need by the hundred. Lengths are in units of the local kernel.
"""

import numpy as np

from .._core.arrays import chunks
from .._core.orders import partials
from .._core.parameters import check_integer
from .._core.typing import Array
from .._core.warnings import PrecisionWarning, warn
from .._density.density import Density
from .._density.log_derivatives import gradient_and_hessian
from .._sums.execution import SUMS_PER_SEARCH
from .ascent import climb

_TOLERANCE = 1e-6
_MAX_STEPS = 300
_LONGEST_STEP = 0.5  # unless mean shift itself goes further
_FLATTEST = (
    0.02  # the least curvature that a step counts on, as a share of the kernel's
)


def project_to_ridge(estimate: Density, X: Array, dim: int) -> Array:
    d = estimate.n_features
    dim = check_integer(dim, "dim", 0, d - 1)
    if estimate.kernel.is_compact:
        raise ValueError(
            "Ridges are found by Gaussian mean shift. Use kernel='gaussian' in place "
            f"of {estimate.kernel.name!r}."
        )
    if not np.isfinite(X).all():
        raise ValueError("X has infinite values, which lead to no ridge. Drop them.")
    X = estimate.support.clip(X)
    if dim == 0:
        modes, reached = climb(estimate, X)
        return modes[reached]
    return _climb_across(estimate, X.copy(), d - dim)


def _climb_across(estimate: Density, X: Array, n_across: int) -> Array:
    execution = estimate.execution
    quiet = estimate.for_many_sums()
    if estimate.n_features > 2:
        execution.announce(len(X), len(estimate.sample.rows.X), SUMS_PER_SEARCH)
    moving = np.arange(len(X))
    earlier = np.zeros(X.shape)
    damping = np.ones(len(X))
    for _ in range(_MAX_STEPS):
        is_done = np.empty(len(moving), dtype=bool)
        for part in chunks(len(moving), 2**18 // X.shape[1] ** 2):
            rows = moving[part]
            roots = estimate.kernel_roots(X[rows])
            moves = _moves(quiet, X[rows], roots, n_across)
            moves = _within_bounds(estimate, X[rows], moves)
            steps = np.linalg.solve(roots, moves[:, :, None])[:, :, 0]
            # The directions turn as a row moves, which can make it swing to and fro.
            turns_back = np.vecdot(steps, earlier[rows]) < 0
            damping[rows] = np.minimum(
                damping[rows] * np.where(turns_back, 0.5, 1.2), 1
            )
            earlier[rows] = steps
            X[rows] = estimate.support.clip(X[rows] + damping[rows, None] * moves)
            can_move = np.abs(moves) > 4 * np.spacing(np.abs(X[rows]))
            is_done[part] = np.abs(steps).max(axis=1) < _TOLERANCE
            is_done[part] |= ~can_move.any(axis=1)
        moving = moving[~is_done]
        execution.report(f"{len(X) - len(moving):,} of {len(X):,} rows are on a ridge")
        if not len(moving):
            return X
    warn(
        PrecisionWarning,
        f"{len(moving):,} of {len(X):,} rows did not converge to a ridge; the first is "
        f"row {moving[0]}. The density is about equally curved in all directions "
        "there, as where ridges meet. Drop those rows, or try a wider bandwidth.",
    )
    return X


def _moves(estimate: Density, X: Array, roots: Array, n_across: int) -> Array:
    d = estimate.n_features
    ratios = estimate.over_density(X, partials(1, d) + partials(2, d))
    gradient, hessian = gradient_and_hessian(ratios, d)
    # One unit for all features keeps the directions, and cannot overflow.
    unit = estimate.units.min()
    to_unit = unit / estimate.units
    gradient = gradient * to_unit
    hessian = hessian * to_unit * to_unit[:, None]
    across = np.linalg.eigh(hessian)[1][:, :, :n_across]  # (n, d, n_across)
    # A basis of the same directions, in which the kernel is round and of size 1.
    lengths = np.linalg.qr(np.linalg.solve(roots / unit, across), mode="r")
    basis = across @ np.linalg.inv(lengths)
    curvatures, axes = np.linalg.eigh(-basis.mT @ hessian @ basis)
    basis = basis @ axes
    slopes = np.einsum("ni,nij->nj", gradient, basis)  # the step of mean shift
    longest = np.maximum(np.abs(slopes), _LONGEST_STEP)
    steps = np.clip(slopes / np.maximum(curvatures, _FLATTEST), -longest, longest)
    return unit * np.einsum("nij,nj->ni", basis, steps)


def _within_bounds(estimate: Density, X: Array, moves: Array) -> Array:
    """A row stops where it meets a bound. Sliding on would take it along the ridge."""
    for k, boundary in estimate.support.bounded:
        if not boundary.is_periodic:
            ends = X[:, k] + moves[:, k]
            is_out = ~boundary.contains(ends)
            allowed = boundary.clip(ends[is_out]) - X[is_out, k]
            moves[is_out] *= (allowed / moves[is_out, k])[:, None]
    return moves
