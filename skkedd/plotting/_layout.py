"""Where to evaluate an estimate for a picture, and which part to show."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.arrays import weighted_quantiles
from .._core.orders import highest_order
from .._core.parameters import check_choice, check_shares
from .._core.typing import Array, Order
from .._data.reader import read_vector
from .._data.rows import Rows
from .._data.streaming.summarised import SummarisedRows
from .._density.density import Density
from .._density.regions import density_levels
from .._inference.modes import all_modes, are_significant

SHARES = (0.25, 0.5, 0.75, 0.95)
_CURVE_POINTS = 512
_CONTOUR_POINTS = 121  # about 4 pixels apart
_FINE_CONTOUR_POINTS = 251  # for kernels that are thin, or that vary
# Rows stay in view up to this many times the span of the middle 90% beyond it. That
# is 6.6 standard deviations from a normal's mean.
_FENCE = 1.5


def layout(
    estimate: Density, order: Order, queries: Array | None, shares: ArrayLike
) -> dict[str, Any]:
    """The display's arguments `grid`, `view`, `note` and `levels`."""
    parts: dict[str, Any] = {}
    if queries is None:
        view = view_of(estimate)
        parts["view"] = view
        rows = estimate.sample.rows
        is_out = np.any((view[0] > rows.X) | (view[1] < rows.X), axis=1)
        has_weight = are_worth_showing(rows)
        count = int(np.sum(is_out & has_weight))
        total = int(has_weight.sum())
        if isinstance(rows, SummarisedRows):
            count = round(rows.weights @ is_out / rows.total * rows.n)
            total = round(rows.n)
        if count:
            parts["note"] = f"{count:,} of {total:,} rows outside the view"
    if estimate.n_features == 1:
        x = curve_points(estimate, order, view) if queries is None else queries[:, 0]
        return parts | {"grid": np.sort(x)}
    span = view if queries is None else queries
    parts["grid"] = _mesh(estimate, span.min(axis=0), span.max(axis=0))
    if highest_order(order) == 0:
        parts["levels"] = _levels(estimate, read_vector(shares, "shares"))
    return parts


def are_worth_showing(rows: Rows) -> Array:
    """All rows but those with next to no weight, as a conditional's far ones have."""
    return rows.counted | (rows.weights > 1e-3 * rows.weights.max())


def marked_modes(estimate: Density, which: bool | str) -> dict[str, Array]:
    """The display's arguments `modes` and `significant`."""
    if isinstance(which, str):
        which = check_choice(which, "modes", ["significant", "all"])
    if not which:
        return {}
    peaks = all_modes(estimate)
    is_real = are_significant(estimate, peaks, 0.95)
    shown = slice(None) if which == "all" else is_real
    return {"modes": peaks.modes[shown], "significant": is_real[shown]}


def view_of(estimate: Density) -> Array:
    """Shape (2, d): the bulk of the rows, and some room for their kernels."""
    points = estimate.sample.rows.sorted
    margin = 4 if estimate.n_features == 1 else 3
    low, middle, high = weighted_quantiles(points.X, [0.05, 0.5, 0.95], points.weights)
    typical = np.linalg.norm(estimate.kernel_roots(middle[None])[0], axis=1)
    reach = np.where(high > low, _FENCE * (high - low) + margin * typical, np.inf)
    is_near = (low - reach <= points.X) & (high + reach >= points.X)
    near = np.where(is_near, points.X, middle)
    ends = np.array([near.min(axis=0), near.max(axis=0)])
    # A kernel in a stretched tail would take up most of the picture.
    widths = np.linalg.norm(estimate.kernel_roots(ends), axis=2)
    room = np.maximum(margin * typical, np.ptp(ends, axis=0) / 10)
    view = ends + [[-1], [1]] * np.minimum(2 * margin * widths, room)
    # At the edge of the data, adaptive kernels are wider than the typical one.
    margin *= 1 if estimate.shared_bandwidth else 2
    whole = estimate.extent(margin)
    for k, boundary in estimate.support.bounded:
        view[:, k] = whole[:, k] if boundary.is_periodic else view[:, k]
    return view.clip(*whole)


def curve_points(estimate: Density, order: Order, view: Array) -> Array:
    # Between such points, a Gaussian's peak of any order falls by under 0.3%.
    per_bandwidth = int(8 * np.sqrt(1 + highest_order(order)))
    even = np.linspace(view[0, 0], view[1, 0], _CURVE_POINTS)
    line = estimate.as_univariate("A curve")
    if estimate.kernel.is_compact:
        per_bandwidth *= 8  # these have corners
    grid = estimate.grid(_CURVE_POINTS)[:, 0]
    shared = estimate.shared_bandwidth
    if shared and grid[1] - grid[0] <= shared.h[0] / per_bandwidth:
        return grid
    near = line.resolving_points(per_bandwidth, 3).clip(grid[0], grid[-1])
    return np.union1d(even, near)


def _mesh(estimate: Density, low: Array, high: Array) -> Array:
    count = _FINE_CONTOUR_POINTS
    shared = estimate.shared_bandwidth
    if shared and shared.factor is None:
        steps = (high - low) / _CONTOUR_POINTS
        count = _CONTOUR_POINTS if np.all(steps < shared.h / 2) else count
    axes = estimate.grid_lines(low, high, count)
    return np.stack(np.meshgrid(*axes.T, indexing="ij"), axis=-1)


def _levels(estimate: Density, shares: Array) -> dict[float, float]:
    levels = density_levels(estimate, check_shares(shares, "shares"))
    return dict(zip(shares.tolist(), levels.tolist(), strict=True))
