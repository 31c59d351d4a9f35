"""Sums on a line in close to linear time."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeGuard

import numpy as np

from .._typing import Array
from ..kernels._profiles import (
    FunctionProfile,
    GaussianProfile,
    PiecewiseProfile,
    Profile,
)
from .cells import MAX_POSITION, Pyramid
from .convolution import convolve_at
from .crowds import Crowd, find_crowd
from .exact import ExactSums
from .lags import LagTable
from .pairs import narrow_pair_sum
from .points import Points, dot
from .running import running_sums
from .scaled import Product, ScaledSums
from .taps import full_taps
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
# Above this many points, a cell holds so many pairs that their noise averages out. A
# break then needs less resolution, and the pairs in a narrow profile are only counted.
_FEW_ENOUGH = 20_000
_ROUGH_RESOLUTION = 96
_NARROW = 0.08


class BinnedSums(ExactSums):
    def __init__(self, pyramid: Pyramid, workers: Workers) -> None:
        super().__init__(pyramid.points, workers)
        self._pyramid = pyramid
        self._lags: dict[tuple[int, int], LagTable] = {}
        self._crowds: dict[int, Crowd] = {}

    def over_pairs(self, profile: Profile, h: float) -> float:
        is_rough = bool(profile.breaks)
        # On a coarse lattice it matters on which side of a break each distance falls.
        if math.isinf(profile.reach) or (is_rough and self._is_listed):
            return super().over_pairs(profile, h)
        if self._sums_jump_exactly(profile):
            return dot(
                self.points.weights,
                running_sums(self.points, self.points.x, h, profile),
            )
        resolution, span = PAIR_RESOLUTION[is_rough], h * min(profile.reach, 1.0)
        if is_rough and len(self.points) > _FEW_ENOUGH:
            if profile.reach < _NARROW:
                return narrow_pair_sum(self.points, profile, h)
            resolution, span = _ROUGH_RESOLUTION, h
        if span < math.ulp(self.points.x[len(self.points) // 2]) * resolution:
            return super().over_pairs(profile, h)  # cells would be finer than floats
        level = self._pyramid.level_for(span / resolution, step=2)
        # One table serves every h at this level, which spans a factor of 4.
        n_lags = _N_LAGS * math.ceil(
            (4 * resolution * profile.reach * h / span + 3) / _N_LAGS
        )
        if (level, n_lags) not in self._lags:
            self._lags[level, n_lags] = LagTable(
                self._pyramid.cells(level).nodes(), n_lags
            )
        return self._lags[level, n_lags].sum(profile, self._pyramid.width(level) / h)

    def _sums_jump_exactly(self, profile: Profile) -> TypeGuard[PiecewiseProfile]:
        """Whether binning would blur a jump that running sums can afford to keep."""
        is_jump = isinstance(profile, PiecewiseProfile) and profile.ends_in_jump
        return is_jump and len(self.points) <= _FEW_ENOUGH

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
        on_grid = np.abs(self._pyramid.position(x, level)) < MAX_POSITION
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
        if self._sums_jump_exactly(profile):
            index = np.arange(first, first + len(own))
            sums = running_sums(self.points, self.points.x[index], h, profile)
            sums -= own * profile.at_zero
            clear = sums > _TRUSTED
            total = dot(self.points.weights[index[clear]], np.log(sums[clear]))
            return total + self._log_total(profile, h, LeftOut(index, own).take(~clear))
        resolution = _LEAVE_ONE_OUT_RESOLUTION[is_rough]
        level = self._pyramid.level_for(h / resolution)
        if level not in self._crowds:
            self._crowds[level] = find_crowd(
                self._pyramid, level + 1, resolution // 4, first, own
            )
        crowd, peak = self._crowds[level], profile.at_zero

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
