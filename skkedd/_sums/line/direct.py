"""Sums on a line, term by term: correct to rounding, in quadratic time."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..._data.boundary import Boundary, Mirrored
from ..._data.points import Points
from ..._typing import Array
from ...kernels._profiles import Profile
from ..execution import Execution
from ..scaled import ScaledSums
from .interface import QuerySums, image_margin
from .pairs import MAX_LISTED_POINTS, PairList, tiled_pair_sum
from .windows import window_sums


class DirectSums:
    def __init__(
        self, points: Points, boundary: Boundary, execution: Execution
    ) -> None:
        self.points = points
        self._boundary = boundary
        self._execution = execution
        self._mirrors: dict[float, Mirrored] = {}
        self._sides: dict[float, list[DirectSums]] = {}

    def sources(self, profile: Profile, h: float) -> Points:
        """The points, and those of their images that the profile can reach."""
        if not self._boundary:
            return self.points
        return self._mirrored(image_margin(profile, h)).points

    def at(self, x: Array, h: float, profiles: Sequence[Profile]) -> ScaledSums:
        sources = self.sources(max(profiles, key=lambda p: p.reach), h)
        return window_sums(sources, x, h, profiles, self._execution)

    def over_pairs(self, profile: Profile, h: float) -> float:
        if self._boundary:
            if (margin := image_margin(profile, h)) not in self._sides:
                mirrored = self._mirrored(margin)
                self._sides[margin] = [
                    DirectSums(points, Boundary(), self._execution)
                    for points in (mirrored.points, mirrored.images)
                ]
            both, images = (side.over_pairs(profile, h) for side in self._sides[margin])
            # Points pair with points and with images, but images not with each other.
            return (both - images + self._among_points(profile, h)) / 2
        return self._among_points(profile, h)

    def leave_one_out(self, profile: Profile, h: float, rows: Array) -> ScaledSums:
        """The sums at some of the points, each without one observation of its own."""
        sources = self.sources(profile, h)
        x = self.points.x[rows]
        if self._boundary:
            rows = rows + self._mirrored(image_margin(profile, h)).originals.start
        return window_sums(sources, x, h, [profile], self._execution, rows)

    def cumulative_at(
        self, x: Array, h: float, tail: Profile, sums: QuerySums
    ) -> Array:
        """The weight from the lower bound to x, and the tails as `sums` has them."""
        low = self._boundary.low
        sources = self.sources(tail, h)
        ends = np.append(x, low) if np.isfinite(low) else x
        values = sums.at(ends, h, [tail]).values()[:, 0]
        for side in ("left", "right"):
            values += sources.weight_before(np.searchsorted(sources.x, ends, side)) / 2
        return values[: len(x)] - values[len(x) :].sum()

    def _among_points(self, profile: Profile, h: float) -> float:
        if len(self._distinct) <= MAX_LISTED_POINTS:
            return self._pair_list.sum(profile, h)
        return tiled_pair_sum(self._distinct, profile, h, self._execution)

    def _mirrored(self, margin: float) -> Mirrored:
        if margin not in self._mirrors:
            self._mirrors[margin] = self._boundary.mirror(self.points, margin)
        return self._mirrors[margin]

    @cached_property
    def _distinct(self) -> Points:
        return self.points.merged()

    @cached_property
    def _pair_list(self) -> PairList:
        return PairList(self._distinct)
