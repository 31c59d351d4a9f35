"""The mass of a box, and the regions of highest density (Hyndman 1996)."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.optimize import brentq

from .._core.arrays import unique_rows
from .._core.parameters import check_shares, is_number
from .._core.typing import Array
from .._data.raw_table import RawTable, column_positions
from .density import Density, UnivariateDensity
from .roots import crossings

BOX_DRAWS = 2**18  # a box's mass then has a standard error of at most 0.001
LEVEL_DRAWS = 10_000  # the mass above a level then has one of at most 0.005


def probabilities(estimate: Density, low: Array, high: Array) -> Array:
    """The corners have the shape (n_boxes, d), and may be infinite."""
    support = estimate.support
    whole = np.array([[-np.inf], [np.inf]]).repeat(estimate.n_features, axis=1)
    for k, boundary in support.bounded:
        whole[:, k] = boundary.low, boundary.high
    low = low.clip(*whole)
    high = high.clip(*whole)
    # A feature that a box leaves free is integrated out, which often leaves a formula.
    is_limited = (low > whole[0]) | (high < whole[1])
    firsts, pattern_of = unique_rows(is_limited)
    masses = np.ones(len(low))
    for k, pattern in enumerate(is_limited[firsts]):
        if kept := np.flatnonzero(pattern).tolist():
            boxes = pattern_of == k
            corners = low[boxes][:, kept], high[boxes][:, kept]
            marginal = estimate.marginal(kept, 0)
            exact = marginal.box_masses(*corners)
            masses[boxes] = _simulated(marginal, *corners) if exact is None else exact
    return masses


def _simulated(estimate: Density, low: Array, high: Array) -> Array:
    X = estimate.draw(BOX_DRAWS, np.random.default_rng(0))
    boxes = zip(low, high, strict=True)
    return np.array([np.all((a < X) & (b >= X), axis=1).mean() for a, b in boxes])


def density_levels(estimate: Density, shares: Array) -> Array:
    """The densities above which these shares of the mass lie."""
    if isinstance(estimate, UnivariateDensity):
        line = UnivariateRegions(estimate)
        return np.array([line.level(share) for share in shares])
    draws = estimate.draw(LEVEL_DRAWS, np.random.default_rng(0))
    return np.quantile(estimate.derivative(draws, 0), 1 - shares)


def highest_intervals(estimate: UnivariateDensity, share: Any) -> Array:
    """Shape (n_intervals, 2): the shortest region that holds the user's share."""
    if not is_number(share):
        raise ValueError(f"share must be one number, such as 0.9; got {share!r}.")
    regions = UnivariateRegions(estimate)
    return regions.above(regions.level(check_shares(share, "share")))


class UnivariateRegions:
    """Where a density of one feature exceeds a level, from a grid that resolves it."""

    def __init__(self, estimate: UnivariateDensity) -> None:
        self._estimate = estimate
        boundary = estimate.sample.boundary
        points = [estimate.resolving_points(16, 9), np.r_[boundary.low, boundary.high]]
        if estimate.kernel.smoothness > 1:  # a small region lies between grid points
            points.append(estimate.sign_changes(1, "intervals").locations)
        x = np.unique(np.concatenate(points).clip(boundary.low, boundary.high))
        self._x = x[np.isfinite(x)]
        self._values = self._density(self._x)

    def level(self, share: float) -> float:
        top = np.log(self._values.max())

        def excess(log_level: float) -> float:
            ends = self.above(np.exp(log_level))
            if not len(ends):
                return -share
            return np.diff(self._estimate.cdf(ends.ravel()))[::2].sum() - share

        # Under 1e-18 of the peak lies less mass than a float can tell from none.
        bottom = top - 42
        if excess(bottom) <= 0:
            return float(np.exp(bottom))
        found = brentq(excess, bottom, top + 1e-9, xtol=1e-10)
        return float(np.exp(found - 2e-10))  # so that a plateau is taken in

    def above(self, level: float) -> Array:
        """Shape (n_intervals, 2)."""
        is_above = self._values >= level
        changes = np.flatnonzero(np.diff(is_above))
        left = self._x[changes]
        right = self._x[changes + 1]
        inner = crossings(lambda x: self._density(x) - level, left, right, 1e-9)
        ends = self._x[:1][is_above[:1]], inner, self._x[-1:][is_above[-1:]]
        return np.concatenate(ends).reshape(-1, 2)

    def _density(self, x: Array) -> Array:
        return self._estimate.derivative(x.reshape(-1, 1), 0).reshape(x.shape)


def numeric_boxes(
    low: Any, high: Any, names: list[Any], d: int
) -> tuple[Array, Array, bool]:
    """Corners of shape (n_boxes, d), and whether the user gave just one box.

    `names` is empty for an array.
    """
    lows, highs, is_one = paired_corners(low, high, names, d)
    try:
        lows = np.where(np.equal(lows, np.array(None)), -np.inf, lows).astype(float)
        highs = np.where(np.equal(highs, np.array(None)), np.inf, highs).astype(float)
        is_valid = bool(np.all(lows <= highs))
    except (TypeError, ValueError):
        is_valid = False
    if not is_valid:
        raise ValueError(
            "low and high must be numbers with low <= high, and None or infinity for "
            f"an open side; got {low!r} and {high!r}."
        )
    return lows, highs, is_one


def paired_corners(
    low: Any, high: Any, names: list[Any], d: int
) -> tuple[Array, Array, bool]:
    lows, is_one_low = _corners(low, names, d)
    highs, is_one_high = _corners(high, names, d)
    if len(lows) != len(highs) and 1 not in (len(lows), len(highs)):
        raise ValueError(f"low has {len(lows)} rows, and high has {len(highs)}.")
    lows, highs = np.broadcast_arrays(lows, highs)
    return lows, highs, is_one_low and is_one_high


def _corners(corner: Any, names: list[Any], d: int) -> tuple[Array, bool]:
    """Objects of shape (n_boxes, d), and whether that was one corner."""
    if hasattr(corner, "to_dict") and np.ndim(corner) == 1 and d > 1:
        corner = corner.to_dict()  # a row of a frame
    if isinstance(corner, Mapping):
        row = np.full((1, d), None)
        places = column_positions(corner, names, d, "A corner")
        for k, value in zip(places, corner.values(), strict=True):
            row[0, k] = value
        return row, True
    if names and hasattr(corner, "columns") and RawTable(corner).names != names:
        raise ValueError(f"A frame of corners must have the columns {names}.")
    if isinstance(corner, np.ndarray) and corner.dtype.kind in "Mm":
        # As objects, nanoseconds would become plain integers.
        corner = corner.astype(f"{corner.dtype.kind}8[us]")
    rows = np.asarray(corner, dtype=object)
    is_one = rows.ndim <= (d > 1)
    if rows.ndim == 0:
        rows = np.broadcast_to(rows, (1, d))
    elif rows.ndim == 1:
        rows = rows[None] if is_one else rows[:, None]
    if rows.shape[1:] != (d,):
        raise ValueError(
            f"low and high must each be a dict, or have the shape ({d},) or "
            f"(n_boxes, {d}); got {np.shape(corner)}."
        )
    return rows, is_one
