"""Root finding for a density of one feature: its quantiles, and where it turns."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.interpolate import Akima1DInterpolator
from scipy.optimize.elementwise import find_root

from .._core.arrays import concatenated_ranges
from .._core.typing import Array
from .._data.boundary import Boundary
from .._data.rows import LARGE
from .density import Density, SignChanges

N_KNOTS = 256  # quantiles of the rows, which bracket those of an estimate closely


def crossings(
    curve: Callable[[Array], Array], left: Array, right: Array, tolerance: float
) -> Array:
    """Where it is 0 in each interval, to within `tolerance` times its length."""
    fractions = find_root(
        lambda t, left, right: curve(left + t * (right - left)),
        (0.0, 1.0),
        args=(left, right),
        tolerances={"xatol": tolerance, "fatol": 0},
    ).x
    return left + np.nan_to_num(fractions, nan=0.5) * (right - left)


def invert_cdf(
    cdf: Callable[[Array], Array], q: Array, knots: Array, h: float
) -> Array:
    """The sorted `knots` enclose all the mass, and h is the narrowest bandwidth."""
    tolerance = 1e-12 * h
    levels = np.maximum.accumulate(cdf(knots))
    # A knot further on each side, in case rounding has moved a level across q.
    places = np.add.outer([-2, 1], np.searchsorted(levels, q))
    brackets = knots[places.clip(0, len(knots) - 1)]

    # A curve through the knots starts so near that two secant steps settle most.
    rising = np.append(True, np.diff(levels) > 1e-15)
    start = Akima1DInterpolator(levels[rising], knots[rising], extrapolate=True)
    x = start(q).clip(*brackets)
    slopes = start(q, 1)  # of the inverse
    errors = cdf(x) - q
    with np.errstate(divide="ignore", invalid="ignore"):
        for _ in range(2):
            moved = np.where(errors == 0, x, np.nan_to_num(x - errors * slopes))
            moved = moved.clip(*brackets)
            before = errors
            errors = cdf(moved) - q
            slopes = (moved - x) / (errors - before)
            x = moved
        steps = np.where(errors == 0, 0, errors * slopes)
        # The next step is about this one, times the rate at which the errors fell.
        is_open = ~(np.abs(steps * errors) <= tolerance * np.abs(before))
    x -= steps
    if is_open.any():
        x[is_open] = find_root(
            lambda x, q: cdf(x.ravel()).reshape(x.shape) - q,
            tuple(brackets[:, is_open]),
            args=(q[is_open],),
            tolerances={"xatol": tolerance, "fatol": 0},
        ).x
    return x


def sign_changes_on_grid(
    estimate: Density, order: int, grid: Array, ends: Boundary
) -> SignChanges:
    """Those of a derivative that the grid resolves. The density stops at the `ends`."""

    def signed(x: Array) -> Array:
        """The derivative over the density, in widths of the kernel at x."""
        X = x.reshape(-1, 1)
        widths = estimate.kernel_roots(X)[:, 0] / estimate.units
        return (estimate.over_density(X, [(order,)]) * widths**order).reshape(x.shape)

    values = signed(grid)
    is_clear = np.abs(values) > 1e-7  # which is above the error of binned sums
    grid = grid[is_clear]
    is_positive = values[is_clear] > 0
    changes = np.flatnonzero(np.diff(is_positive))
    locations = crossings(signed, grid[changes], grid[changes + 1], 1e-7)
    found = SignChanges(locations, is_positive[changes])
    return _with_end_modes(found, is_positive, ends) if order == 1 else found


def _with_end_modes(found: SignChanges, rises: Array, ends: Boundary) -> SignChanges:
    """An end is a mode if the density falls from it. `rises` are a scan's signs."""
    low = [ends.low] if math.isfinite(ends.low) and not rises[:1].all() else []
    high = [ends.high] if math.isfinite(ends.high) and rises[-1:].any() else []
    locations = np.r_[low, found.locations, high]
    falling = np.pad(found.falling, (len(low), len(high)), constant_values=True)
    return SignChanges(locations, falling)


# --------------------------------------------------------------------------------------
# Where a derivative of a plain estimate changes sign: a scan, then root finding.


# Further than one bandwidth from all data, the estimate is log-convex or zero. There
# the curvature keeps its sign and the slope changes sign only once.
_SCAN_MARGIN = 1.25
# Relative to the density, in units of h: above the error of binned sums.
_NOISE = 2e-8


class SignScan:
    """`centres` are the sorted places of the kernels, mirror images included."""

    def __init__(self, estimate: Density, centres: Array, h: float) -> None:
        self._estimate = estimate
        self._centres = centres
        self._h = h

    def sign_changes(self, order: int) -> SignChanges:
        grid = self._grid()
        # Two roots between grid points have a root of the next derivative between them.
        for higher in (order + 2, order + 1):
            grid = np.union1d(grid, self._roots(higher, grid, is_final=False).locations)
        locations, falling = found = self._roots(order, grid, is_final=True)
        boundary = self._estimate.sample.boundary
        if boundary.is_tilted and order == 1:
            slopes = self._signed(1, grid, direct=False)
            return _with_end_modes(found, slopes[np.abs(slopes) > _NOISE] > 0, boundary)
        for bound in boundary.low, boundary.high:
            locations[np.abs(locations - bound) <= 1e-6 * self._h] = bound
        is_inside = boundary.contains(locations)
        is_inside &= ~(boundary.is_periodic & (locations == boundary.high))
        return SignChanges(locations[is_inside], falling[is_inside])

    def _grid(self) -> Array:
        """Equal steps over each stretch of the line that has kernels."""
        x = self._centres
        h = self._h
        is_compact = self._estimate.kernel.is_compact
        step = h / (32 if is_compact else 8)
        margin = _SCAN_MARGIN * h
        gaps = np.flatnonzero(np.diff(x) > 2 * margin)
        starts = x[np.append(0, gaps + 1)] - margin
        stops = x[np.append(gaps, -1)] + margin
        counts = np.ceil((stops - starts) / step).astype(np.intp) + 1
        steps = concatenated_ranges(np.zeros_like(counts), counts)
        grid = np.repeat(starts, counts) + step * steps
        if is_compact and len(x) <= LARGE:  # in more, no single kink makes a root
            grid = np.concatenate([grid, x - h, x, x + h])

        # Images go on past a bound only so far. Keep the nearest one on each side.
        boundary = self._estimate.sample.boundary
        if boundary.is_tilted:  # beyond its bounds, the sum mirrors nothing
            return np.unique(boundary.clip(grid))
        least, most = self._estimate.sample.rows.extent[:, 0]
        if boundary.is_periodic:
            period = boundary.high - boundary.low
            low = most - period
            high = least + period
        else:
            low = 2 * boundary.low - least
            high = 2 * boundary.high - most
        return np.unique(grid[(grid >= low - margin) & (grid <= high + margin)])

    def _signed(self, order: int, x: Array, direct: bool) -> Array:
        ratios = self._estimate.over_density(x.reshape(-1, 1), [(order,)], direct)
        return np.nan_to_num(ratios).reshape(x.shape)

    def _roots(self, order: int, grid: Array, is_final: bool) -> SignChanges:
        x = self._centres
        h = self._h

        values = self._signed(order, grid, direct=False)
        noise = _NOISE + 4 * np.spacing(np.abs(grid)) / h
        clear = np.flatnonzero(np.abs(values) > noise)
        changes = np.flatnonzero(np.diff(values[clear] > 0))
        before = clear[changes]
        after = clear[changes + 1]
        left = grid[before]
        right = grid[after]

        # A flat stretch, such as a gap between compact kernels, counts at its middle.
        locations = (left + right) / 2
        following = np.clip(np.searchsorted(x, locations), 1, len(x) - 1)
        half_width = h * self._estimate.kernel.support[1]
        is_gap = x[following] - x[following - 1] >= 2 * half_width
        is_gap &= (left <= x[following - 1] + h) & (right >= x[following] - h)
        locations[is_gap] = ((x[following] + x[following - 1]) / 2)[is_gap]
        is_sharp = ~is_gap & (grid[after - 1] - grid[before + 1] < h / 2)
        if is_sharp.any():
            tolerances = {"xatol": h * (1e-9 if is_final else 1e-5), "fatol": 0}
            brackets = left[is_sharp], right[is_sharp]
            signed = partial(self._signed, order, direct=is_final)
            found = find_root(signed, brackets, tolerances=tolerances).x
            locations[is_sharp] = np.where(np.isnan(found), locations[is_sharp], found)
        return SignChanges(locations, values[before] > 0)
