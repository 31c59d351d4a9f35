"""A full bandwidth matrix, from a selector that works in whitened coordinates."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._data.sample import Sample
from .._model.bandwidth import Bandwidth
from .._model.orders import total_order
from .._parameters import check_per_feature
from .._select.table.shape import whitening_root
from .._select.task import Task
from .._typing import Array
from ..kernels._gaussian import GAUSSIAN
from ._base import BandwidthSelector, shaper_of
from ._resolve import resolve_bandwidth, selector_for

# The least eigenvalue of the correlations that a Cholesky factor still resolves.
_SINGULAR = 1e-14


def resolve_matrix(
    bandwidth: Any,
    task: Task,
    X: Any,
    sample_weight: Any,
    weight_kind: str,
    is_full: bool = False,
) -> tuple[Bandwidth, BandwidthSelector | None]:
    """As `resolve_bandwidth`, but a matrix if one was given or is wanted."""
    sample = task.sample
    d = sample.n_features
    is_chosen = isinstance(bandwidth, str | BandwidthSelector)
    is_given = not is_chosen and np.array(bandwidth, dtype=object).ndim == 2
    if not is_given and not (is_full and is_chosen and d > 1):
        h, selector = resolve_bandwidth(bandwidth, task, X, sample_weight, weight_kind)
        return Bandwidth(h), selector
    if task.kernel is not GAUSSIAN:
        raise ValueError(
            f"A bandwidth matrix is the Gaussian's covariance. Use kernel='gaussian' "
            f"in place of {task.kernel.name!r}, or one bandwidth per feature."
        )
    if is_given:
        return Bandwidth.of_matrix(_checked(bandwidth, d, is_full)), None
    if any(boundary.is_periodic for boundary in sample.boundaries):
        raise ValueError(
            "A full matrix cannot be chosen for periodic features, which have no "
            "covariance. Use covariance_type='diag', or pass the matrix."
        )
    selector = selector_for(bandwidth)
    if selector and (selector.lower is not None or selector.upper is not None):
        raise ValueError(
            "lower and upper limit one bandwidth per feature, and not a full matrix. "
            "Leave them at None, or use covariance_type='diag'."
        )
    sample.check_selectable()
    root = whitening_root(sample, selector and shaper_of(selector))
    rows = sample.rows
    Z = np.linalg.solve(root, (rows.X - np.median(rows.sorted.X, axis=0)).T).T.copy()
    column_names = tuple(f"whitened axis {k} of X" for k in range(d))
    whitened = Sample(rows.moved(Z), column_names)
    task = replace(task, sample=whitened, order=total_order(task.order))
    h, selector = resolve_bandwidth(
        bandwidth, task, Z, None if sample_weight is None else rows.weights, weight_kind
    )
    matrix = (root * h**2) @ root.T
    # Whitening hides a column's rounding. So widen the kernel until its variance along
    # each column, given the others, is enough to smooth that over.
    floors = np.array(
        [sample.column(k).ties.floor(total_order(task.order)) for k in range(d)]
    )
    given_others = 1 / np.sum((np.linalg.inv(root) / h[:, None]) ** 2, axis=0)
    matrix += np.diag(np.maximum(floors**2 - given_others, 0))
    return Bandwidth.of_matrix(matrix), selector


def check_without_data(bandwidth: Any, d: int, is_full: bool) -> None:
    """Refuse what no data could make a bandwidth of."""
    if selector_for(bandwidth) is None and not isinstance(bandwidth, str):
        if np.array(bandwidth, dtype=object).ndim == 2:
            _checked(bandwidth, d, is_full)
        else:
            check_per_feature(bandwidth, "bandwidth", d)


def _checked(bandwidth: Any, d: int, is_full: bool) -> Array:
    matrix = np.array(bandwidth)
    if (
        matrix.shape != (d, d)
        or matrix.dtype.kind not in "iuf"
        or (d == 1 and not is_full)
    ):
        raise ValueError(
            f"A bandwidth matrix must be numbers of shape ({d}, {d}), and for one "
            f"feature needs covariance_type='full'; got {bandwidth!r}."
        )
    variances = np.diag(matrix)
    is_in_range = np.all((variances >= 1e-200) & (variances <= 1e200))
    if np.isfinite(matrix).all() and is_in_range:
        scaled = matrix / np.sqrt(variances) / np.sqrt(variances)[:, None]
        is_symmetric = np.allclose(scaled, scaled.T, rtol=0, atol=1e-6)
        if is_symmetric and np.linalg.eigvalsh(scaled)[0] > _SINGULAR:
            return (matrix + matrix.T) / 2
    raise ValueError(
        "A bandwidth matrix is the kernel's covariance, so it must be finite, "
        f"symmetric and positive definite; got {bandwidth!r}."
    )
