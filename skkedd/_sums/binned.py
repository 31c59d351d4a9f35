"""Sums on a line in close to linear time."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._typing import Array
from ..kernels._profiles import (
    FunctionProfile,
    GaussianProfile,
    PiecewiseProfile,
    Profile,
)
from .cells import Pyramid
from .convolution import convolve_at
from .exact import ExactSums
from .lags import lag_weights
from .pairs import close_pair_weight
from .points import Points, concatenated_ranges, dot
from .running import running_sums
from .scaled import Product, ScaledSums
from .taps import full_taps, half_taps
from .windows import LeftOut
from .workers import Workers

# The fewest cells per bandwidth, for a smooth profile and for one with breaks.
PAIR_RESOLUTION = (24, 384)
_LEAVE_ONE_OUT_RESOLUTION = (24, 48)
# The same for queries of a density, and of derivatives, whose terms cancel.
_QUERY_RESOLUTION = (48, 96)
_N_LAGS = 1600
# A query with no more points in reach is cheaper to sum directly.
_FEW_POINTS = 48
# Fast sums are good to about 1e-14 of the total weight, so smaller ones are redone.
_TRUSTED = 1e-8
# A crowded cell has this many times its heaviest observation within half a bandwidth.
_CROWD = 32
# Above this many points, a cell holds so many pairs that their noise averages out. A
# break then needs less resolution, and the pairs in a narrow profile are only counted.
_FEW_ENOUGH = 20_000
_ROUGH_RESOLUTION = 96
_NARROW = 0.08
# Grid positions beyond this have no digits left for a fraction.
_MAX_POSITION = 2.0**50


class _Targets(NamedTuple):
    """Crowded cells as two stand-in points each, and the points of other cells."""

    x: Array
    weights: Array
    own: Array
    lonely: LeftOut


class BinnedSums(ExactSums):
    def __init__(self, pyramid: Pyramid, workers: Workers) -> None:
        super().__init__(pyramid.points, workers)
        self._pyramid = pyramid
        self._lags: dict[tuple[int, int], Array] = {}
        self._targets: dict[int, _Targets] = {}

    def over_pairs(self, profile: Profile, h: float) -> float:
        is_rough = bool(profile.breaks)
        # On a coarse lattice it matters on which side of a break each distance falls.
        if math.isinf(profile.reach) or (is_rough and self._is_listed):
            return super().over_pairs(profile, h)
        if (sums := self._across_jump(profile, h, self.points.x)) is not None:
            return dot(self.points.weights, sums)
        resolution, span = PAIR_RESOLUTION[is_rough], h * min(profile.reach, 1.0)
        if is_rough and len(self.points) > _FEW_ENOUGH:
            if profile.reach < _NARROW:
                height = profile.at_distances(
                    profile.reach * np.array([0.21, 0.79])
                ).mean()
                close = close_pair_weight(self.points, profile.reach * h)
                return self.points.diagonal * profile.at_zero + height * close
            resolution, span = _ROUGH_RESOLUTION, h
        if span < math.ulp(self.points.x[len(self.points) // 2]) * resolution:
            return super().over_pairs(profile, h)  # cells would be finer than floats
        level = self._pyramid.level_for(span / resolution, step=2)
        taps = half_taps(profile, self._pyramid.width(level) / h)
        longest = (
            4 * resolution * profile.reach * h / span + 3
        )  # for any h at this level
        key = level, _N_LAGS * math.ceil(longest / _N_LAGS)
        if key not in self._lags:
            self._lags[key] = lag_weights(self._pyramid.cells(level).nodes(), key[1])
        lags = self._lags[key]
        return 2 * dot(taps, lags[: len(taps)]) - taps[0] * lags[0]

    def _across_jump(self, profile: Profile, h: float, x: Array) -> Array | None:
        """Exact running sums, where they are cheap and binning would blur a jump."""
        jumps = isinstance(profile, PiecewiseProfile) and profile.ends_in_jump
        if (
            isinstance(profile, PiecewiseProfile)
            and jumps
            and len(self.points) <= _FEW_ENOUGH
        ):
            return running_sums(self.points, x, h, profile)
        return None

    def at(self, X: Array, h: Array, products: Sequence[Product]) -> ScaledSums:
        return self._at(X, h, products, -math.inf)

    def relative_at(
        self, X: Array, h: Array, products: Sequence[Product]
    ) -> ScaledSums:
        return self._at(X, h, products, _TRUSTED)

    def _at(
        self, X: Array, h: Array, products: Sequence[Product], trusted: float
    ) -> ScaledSums:
        x, result = X[:, 0], ScaledSums.zeros(len(X), len(products))
        cancels = any(
            isinstance(p, GaussianProfile) and p.order > 0 for (p,) in products
        )
        level = self._pyramid.level_for(h[0] / _QUERY_RESOLUTION[cancels])
        fast = self._is_worth_binning(x, products[0][0].reach * h[0], level)
        for k, (profile,) in enumerate(products if fast.any() else ()):
            if isinstance(profile, PiecewiseProfile):
                sums = running_sums(self.points, x[fast], h[0], profile)
            else:
                sums = self._convolve(profile, h[0], level, x[fast])
            result.mantissas[fast, k] = sums
        direct = ~fast | (result.mantissas[:, 0] < trusted)
        if direct.any():
            result.put(direct, self.exactly_at(X[direct], h, products))
        return result

    def _is_worth_binning(self, x: Array, radius: float, level: int) -> Array:
        starts, stops = self.points.within(x, radius)
        on_grid = np.abs(self._pyramid.position(x, level)) < _MAX_POSITION
        return (stops - starts > _FEW_POINTS) & on_grid

    def _convolve(self, profile: Profile, h: float, level: int, x: Array) -> Array:
        taps = full_taps(profile, self._pyramid.width(level) / h)
        positions = self._pyramid.position(x, level)
        return convolve_at(self._pyramid.nodes(level), taps, positions)

    def cumulative_at(self, x: Array, h: float, tail: Profile) -> Array:
        exact = ExactSums(self.points, self.workers)
        if isinstance(tail, FunctionProfile):
            # With its step, the summand is smooth, so nodes can stand in for points.
            level = self._pyramid.level_for(h / _QUERY_RESOLUTION[0])
            index, weights = self._pyramid.nodes(level)
            located = self._pyramid.origin + index * self._pyramid.width(level)
            nodes = ExactSums(Points(located[:, None], weights), self.workers)
            values = nodes.cumulative_at(x, h, replace(tail, reach=9.0))
        else:
            values = super().cumulative_at(x, h, tail)
        small = values < _TRUSTED
        values[small] = exact.cumulative_at(x[small], h, tail)
        return values

    def log_leave_one_out(
        self, profile: Profile, h: float, first: int, own: Array
    ) -> float:
        is_rough = bool(profile.breaks)
        if is_rough and self._is_listed:
            return super().log_leave_one_out(profile, h, first, own)
        index = (
            np.arange(first, first + len(own))
            if len(own) <= _FEW_ENOUGH
            else np.arange(0)
        )
        if (sums := self._across_jump(profile, h, self.points.x[index])) is not None:
            sums -= own * profile.at_zero
            clear = sums > _TRUSTED
            total = dot(self.points.weights[index[clear]], np.log(sums[clear]))
            return total + self._log_total(profile, h, LeftOut(index, own).take(~clear))
        resolution = _LEAVE_ONE_OUT_RESOLUTION[is_rough]
        level = self._pyramid.level_for(h / resolution)
        if level not in self._targets:
            self._targets[level] = self._find_targets(
                level + 1, resolution // 4, first, own
            )
        crowd, peak = self._targets[level], profile.at_zero

        # A lonely point may still have many others in a smooth profile's far reach.
        lonely_x = self.points.x[crowd.lonely.rows]
        tried = self._is_worth_binning(lonely_x, profile.reach * h, level)
        tried = np.flatnonzero(tried & (not is_rough))
        x = np.concatenate([crowd.x, lonely_x[tried]])
        own_terms = peak * np.concatenate([crowd.own, crowd.lonely.weight[tried]])
        sums = self._convolve(profile, h, level, x) - own_terms
        trusted = sums > np.maximum(own_terms / 20, _TRUSTED)
        trusted[: len(crowd.x)] = True
        weights = np.append(
            crowd.weights, self.points.weights[crowd.lonely.rows[tried]]
        )
        total = dot(weights[trusted], np.log(sums[trusted]))

        direct = np.ones(len(lonely_x), dtype=bool)
        direct[tried] = ~trusted[len(crowd.x) :]
        return total + self._log_total(profile, h, crowd.lonely.take(direct))

    def _find_targets(
        self, level: int, radius: int, first: int, own: Array
    ) -> _Targets:
        pyramid = self._pyramid
        rows = slice(first, first + len(own))
        points = Points(self.points.X[rows], self.points.weights[rows])
        if len(points) < len(self.points):
            pyramid = Pyramid(points, pyramid.origin, pyramid.unit)
        cells = pyramid.cells(level)
        weights = cells.moments[0]
        if own.strides == (0,):
            mean_own = most_own = np.full(len(weights), own[0])
        else:
            mean_own = np.add.reduceat(own * points.weights, cells.starts) / weights
            # One mean weight per cell is a further approximation, so ask for more.
            most_own = 4 * np.maximum.reduceat(own, cells.starts)
        grid = Points(cells.position[:, None], weights)
        starts, stops = grid.within(cells.position, radius)
        around = grid.weight_before(stops) - grid.weight_before(starts)
        crowded = around > np.maximum(_CROWD * most_own * (1 - 1e-9), _TRUSTED)
        crowded &= np.abs(cells.position) < _MAX_POSITION / 2

        mean, deviation = (values[crowded] for values in cells.centroids())
        positions = np.stack([mean - deviation, mean + deviation], axis=1).ravel()
        cell_stops = np.append(cells.starts[1:], len(points))
        lonely = concatenated_ranges(cells.starts[~crowded], cell_stops[~crowded])
        return _Targets(
            pyramid.origin + positions * pyramid.width(level),
            np.repeat(weights[crowded] / 2, 2),
            np.repeat(mean_own[crowded], 2),
            LeftOut(lonely + first, own[lonely]),
        )
