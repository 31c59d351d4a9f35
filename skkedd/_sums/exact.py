"""The interface of the sums, and its exact implementation."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .._typing import Array
from ..kernels._profiles import Profile
from .pairs import MAX_LISTED_POINTS, PairList, tiled_pair_sum
from .points import Points, dot
from .scaled import Product, ScaledSums
from .tiles import tile_sums
from .windows import LeftOut, window_sums
from .workers import Workers


class ExactSums:
    """Weighted sums of a function of (x - point) / h, correct to rounding.

    Subclasses approximate, and fall back on these methods where that is unsafe.
    Caches are only ever added to, so that threads can share an instance.
    """

    def __init__(self, points: Points, workers: Workers) -> None:
        self.points, self.workers = points, workers

    @cached_property
    def _distinct(self) -> Points:
        return self.points.merged()

    @cached_property
    def _is_listed(self) -> bool:
        return bool(np.count_nonzero(self.points.is_new_row()) <= MAX_LISTED_POINTS)

    @cached_property
    def _pair_list(self) -> PairList:
        return PairList(self._distinct)

    def over_pairs(self, profile: Profile, h: float) -> float:
        """Sum an even function over ordered pairs on a line, the diagonal included."""
        if self._is_listed:
            return self._pair_list.sum(profile, h)
        return tiled_pair_sum(self._distinct, profile, h, self.workers)

    def at(self, X: Array, h: Array, products: Sequence[Product]) -> ScaledSums:
        """Sum each product at each row of X, to an accuracy relative to its peak."""
        return self.exactly_at(X, h, products)

    def relative_at(
        self, X: Array, h: Array, products: Sequence[Product]
    ) -> ScaledSums:
        """As `at`, but accurate relative to the first sum, a density, in each row."""
        return self.exactly_at(X, h, products)

    def exactly_at(self, X: Array, h: Array, products: Sequence[Product]) -> ScaledSums:
        if self.points.n_features > 1:
            return tile_sums(self.points, X, h, products, self.workers)
        profiles = [product[0] for product in products]
        return window_sums(self.points, X[:, 0], h[0], profiles, self.workers)

    def cumulative_at(self, x: Array, h: float, tail: Profile) -> Array:
        """Sum a distribution function, given as its difference from the unit step."""
        step = sum(
            self.points.weight_before(np.searchsorted(self.points.x, x, side)) / 2
            for side in ("left", "right")
        )
        return step + self.at(x[:, None], np.array([h]), [[tail]]).values()[:, 0]

    def log_leave_one_out(
        self, profile: Profile, h: float, first: int, own: Array
    ) -> float:
        """The weighted total of log(sum at a point, without `own` of its weight).

        It runs over len(own) points on a line, from index `first`.
        """
        index = np.arange(first, first + len(own))
        return self._log_total(profile, h, LeftOut(index, own))

    def _log_total(self, profile: Profile, h: float, left_out: LeftOut) -> float:
        x = self.points.x[left_out.rows]
        sums = window_sums(self.points, x, h, [profile], self.workers, left_out)
        return dot(self.points.weights[left_out.rows], sums.log())
