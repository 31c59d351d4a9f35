"""The gradient and the Hessian of the log-density, at queries or at the rows."""

import numpy as np

from .._core.arrays import row_ranks
from .._core.orders import as_tensor, check_tensor_size, partials
from .._core.typing import Array, Partial
from .._core.warnings import FewRowsWarning, SmoothingWarning, warn
from .._data.rows import Rows
from ..kernels._base import check_kernel_order
from .density import Density

# A row's own kernel has no slope there, so it shrinks the gradient by its share of the
# density. From this mean share on, that is no longer small beside the sampling error.
_NOTABLE_SHARE = 0.1
_NEGLIGIBLE_SHARE = 1e-3  # such a kernel shrinks the gradient by only 0.1%
_N_PROBES = 200  # queries, which give a mean share to a few percent


def log_derivative(estimate: Density, X: Array | None, order: int) -> Array:
    """Of order 1 or 2, in the units of the data. None means at the training rows."""
    d = estimate.n_features
    check_kernel_order(estimate.kernel, order)
    check_tensor_size(len(estimate.sample.rows.X if X is None else X), order, d)
    wanted = partials(1, d) + (partials(2, d) if order == 2 else [])
    if X is None:
        ratios = _at_training_rows(estimate, wanted)
    else:
        ratios = _at_queries(estimate, X, wanted)
        _warn_of_own_kernels(estimate, X)
    if np.isnan(ratios).any():
        warn(
            FewRowsWarning,
            "The density is zero at some points, so the derivatives of its logarithm "
            "are NaN there. Use kernel='gaussian', and stay inside any bounds.",
        )
    units = estimate.units
    if order == 1:
        return ratios / units
    gradients, hessians = gradient_and_hessian(ratios, d)
    # Far from the data, the Hessian is the small difference of two huge terms.
    steepest = np.abs(gradients).max(axis=1)
    is_lost = steepest > 1e4 * np.sqrt(np.abs(hessians).max(axis=(1, 2)).clip(1))
    if X is not None and is_lost.any():
        hessians[is_lost] = _by_differences(estimate, X[is_lost], gradients[is_lost])
    return hessians / units / units[:, None]


def _by_differences(estimate: Density, X: Array, gradients: Array) -> Array:
    """The Hessians, from a step towards the data along each feature."""
    d = estimate.n_features
    offsets = (estimate.sample.rows.X[0] - X) / estimate.units
    steps = np.copysign(1e-6 * np.abs(offsets).max(axis=1, keepdims=True), offsets)
    hessians = np.empty((len(X), d, d))
    for k, along in enumerate(np.diag(estimate.units)):
        moved = estimate.over_density(X + np.outer(steps[:, k], along), partials(1, d))
        hessians[:, k] = (moved - gradients) / steps[:, k, None]
    return (hessians + hessians.mT) / 2


def gradient_and_hessian(ratios: Array, d: int) -> tuple[Array, Array]:
    """Shapes (n, d) and (n, d, d), from the first and second partials over f."""
    gradient = ratios[:, :d]
    hessian = as_tensor(ratios[:, d:], 2, d).reshape(-1, d, d)
    return gradient, hessian - gradient[:, :, None] * gradient[:, None]


def _at_queries(estimate: Density, X: Array, wanted: list[Partial]) -> Array:
    ratios = np.full((len(X), len(wanted)), np.nan)
    is_inside, inside = estimate.support.inside(X)
    ratios[is_inside] = estimate.over_density(inside, wanted)
    return ratios


def _at_training_rows(estimate: Density, wanted: list[Partial]) -> Array:
    if not estimate.knows_own_kernels:
        raise ValueError(
            "X=None needs the training rows, each with a kernel of its own, and this "
            "estimate has not kept them. Pass the rows as X."
        )
    rows = estimate.sample.rows
    ratios = np.empty((len(rows.X), len(wanted)))
    redo = np.arange(len(rows.X))
    if (
        rows.is_large
        and estimate.n_features <= 2
        and estimate.execution.algorithm != "exact"
    ):
        # Binned sums cannot leave a kernel out, but most rows hardly notice their own.
        ratios = estimate.over_density(rows.X, wanted)
        redo = np.flatnonzero(_log_own_shares(estimate) > np.log(_NEGLIGIBLE_SHARE))
    if len(redo):
        sums = estimate.left_out_partials(
            redo, partials(0, estimate.n_features) + wanted
        )
        has_others = sums.log_scale > -1e300
        ratios[redo] = np.where(has_others[:, None], sums.ratios(), np.nan)
    return ratios


def _log_own_shares(estimate: Density) -> Array:
    """At each row, the share of the density that a typical kernel there would have."""
    X = estimate.sample.rows.X
    points, ranks = estimate.independent
    widths = np.diagonal(estimate.kernel_roots(X), axis1=1, axis2=2)
    log_peaks = estimate.log_kernel_peak - np.log(widths).sum(axis=1)
    return np.log(points.own[ranks]) + log_peaks - estimate.log_density(X)


def _warn_of_own_kernels(estimate: Density, X: Array) -> None:
    if not estimate.knows_own_kernels:
        return
    probes = X[:: len(X) // _N_PROBES + 1]
    if not len(rows := _matching_rows(estimate.sample.rows, probes)):
        return
    without = estimate.left_out_partials(rows, partials(0, X.shape[1])).log()
    whole = estimate.log_density(estimate.sample.rows.X[rows])
    shares = -np.expm1(without - np.log(estimate.units).sum() - whole)
    if shares.sum() > _NOTABLE_SHARE * len(probes):
        warn(
            SmoothingWarning,
            f"X holds training rows, whose own kernels make up {shares.mean():.0%} of "
            "the density there. That draws the gradient towards zero, and makes each "
            "row look like a peak. Pass X=None, which leaves each row's kernel out.",
        )


def _matching_rows(rows: Rows, X: Array) -> Array:
    """For each query that equals a row, the index of such a row."""
    x = rows.sorted.x
    X = X[x[x[:-1].searchsorted(X[:, 0])] == X[:, 0]]
    if not len(X):  # which spares new rows a pass over the sample
        return np.empty(0, dtype=np.intp)
    candidates = np.flatnonzero(np.isin(rows.X[:, 0], X[:, 0]))
    ranks = row_ranks(np.vstack([rows.X[candidates], X]))
    row_of_rank = np.full(len(ranks), -1)
    row_of_rank[ranks[: len(candidates)]] = candidates
    found = row_of_rank[ranks[len(candidates) :]]
    return found[found >= 0]
