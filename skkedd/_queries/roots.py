"""Sign changes of a derivative of an estimate with one feature."""

from functools import singledispatch
from typing import NamedTuple

import numpy as np
from scipy.optimize.elementwise import find_root

from .._arrays import concatenated_ranges
from .._data.rows import LARGE
from .._model.plain import Estimate
from .._typing import Array
from ..kernels._base import smooth_enough
from ..kernels._gaussian import GAUSSIAN

# Further than one bandwidth from all data, the estimate is log-convex or zero. There
# the curvature keeps its sign and the slope changes sign only once.
_SCAN_MARGIN = 1.25
# Relative to the density, in units of h: above the error of binned sums.
_NOISE = 2e-8


class Crossings(NamedTuple):
    locations: Array
    falling: Array


@singledispatch
def crossings(estimate: Estimate, order: int, method: str) -> Crossings:
    estimate.require_one_feature(method)
    kernel = estimate.kernel
    h = estimate.h[0]
    if kernel.smoothness <= order:
        raise ValueError(
            f"{method} needs a continuous derivative of order {order}, and that of the "
            f"{kernel.name} kernel jumps. Use {smooth_enough(order + 1)}."
        )
    profile = kernel.derivative_profile(order)
    x = estimate.sums.direct(profile, estimate.h).sources(profile, h).x
    grid = _scan_grid(estimate, x)
    # Two roots between grid points have a root of the next derivative between them.
    for higher in (order + 2, order + 1):
        grid = np.union1d(grid, _roots(estimate, x, higher, grid, False).locations)
    locations, falling = _roots(estimate, x, order, grid, True)
    for bound in estimate.sample.boundary.low, estimate.sample.boundary.high:
        locations[np.abs(locations - bound) <= 1e-6 * h] = bound
    inside = (boundary := estimate.sample.boundary).contains(locations)
    inside &= ~(boundary.is_periodic & (locations == boundary.high))
    return Crossings(locations[inside], falling[inside])


def _scan_grid(estimate: Estimate, x: Array) -> Array:
    h = estimate.h[0]
    is_gaussian = estimate.kernel is GAUSSIAN
    step = h / (8 if is_gaussian else 32)
    margin = _SCAN_MARGIN * h
    gaps = np.flatnonzero(np.diff(x) > 2 * margin)
    starts = x[np.append(0, gaps + 1)] - margin
    stops = x[np.append(gaps, -1)] + margin
    counts = np.ceil((stops - starts) / step).astype(np.intp) + 1
    steps = concatenated_ranges(np.zeros_like(counts), counts)
    grid = np.repeat(starts, counts) + step * steps
    if not is_gaussian and len(x) <= LARGE:  # in more, no single kink makes a root
        grid = np.concatenate([grid, x - h, x, x + h])
    # Images go on past a bound only so far. Keep the nearest one on each side.
    boundary = estimate.sample.boundary
    (least, most) = estimate.sample.rows.extent[:, 0]
    low = 2 * boundary.low - least - margin
    high = 2 * boundary.high - most + margin
    if boundary.is_periodic:
        period = boundary.high - boundary.low
        low = most - period - margin
        high = least + period + margin
    return np.unique(grid[(grid >= low) & (grid <= high)])


def _roots(
    estimate: Estimate, x: Array, order: int, grid: Array, final: bool
) -> Crossings:
    h = estimate.h[0]

    def signed(at: Array, exact: bool = final) -> Array:
        ratios = estimate.over_density(at.reshape(-1, 1), [(order,)], exact)
        return np.nan_to_num(ratios).reshape(at.shape)

    values = signed(grid, exact=False)
    clear = np.flatnonzero(np.abs(values) > _NOISE + 4 * np.spacing(np.abs(grid)) / h)
    changes = np.flatnonzero(np.diff(values[clear] > 0))
    before = clear[changes]
    after = clear[changes + 1]
    left = grid[before]
    right = grid[after]

    # A flat stretch, such as a gap between compact kernels, counts once at its middle.
    locations = (left + right) / 2
    following = np.clip(np.searchsorted(x, locations), 1, len(x) - 1)
    is_gap = x[following] - x[following - 1] >= 2 * h * estimate.kernel.support[1]
    is_gap &= (left <= x[following - 1] + h) & (right >= x[following] - h)
    locations[is_gap] = ((x[following] + x[following - 1]) / 2)[is_gap]
    sharp = ~is_gap & (grid[after - 1] - grid[before + 1] < h / 2)
    if sharp.any():
        tolerances = {"xatol": h * (1e-9 if final else 1e-5), "fatol": 0}
        found = find_root(signed, (left[sharp], right[sharp]), tolerances=tolerances).x
        locations[sharp] = np.where(np.isnan(found), locations[sharp], found)
    return Crossings(locations, values[before] > 0)
