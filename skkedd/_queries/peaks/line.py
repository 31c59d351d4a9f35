"""The modes and antimodes of an estimate with one feature."""

import numpy as np

from ..._model.density import Density
from ..._typing import Array
from .valleys import bounded_intervals


class LinePeaks:
    """From one scan of the slope. `method` is what errors call the request."""

    def __init__(self, estimate: Density, method: str = "modes") -> None:
        self._estimate = estimate.on_a_line(method)
        self._boundary = estimate.sample.boundary
        locations, falling = self._estimate.sign_changes(1, method)
        # An antimode needs a mode on each side.
        is_between = np.maximum.accumulate(falling)
        is_between &= np.maximum.accumulate(falling[::-1])[::-1]
        self.modes = locations[falling, None]
        self.antimodes = locations[~falling & (is_between | self._boundary.is_periodic)]

    def lowest_between(self, modes: Array) -> Array:
        """The lowest antimode from each of some modes to the next."""
        gaps = np.searchsorted(modes[:, 0], self.antimodes)
        order = np.argsort(self._depths(), kind="stable")
        if self._boundary.is_periodic:
            gaps %= max(len(modes), 1)
        else:
            order = order[(gaps[order] > 0) & (gaps[order] < len(modes))]
        lowest = order[np.unique(gaps[order], return_index=True)[1]]
        return self.antimodes[np.sort(lowest)]

    def basins(self) -> dict[str, Array]:
        """The ends of the stretch that belongs to each mode, and its mass."""
        estimate = self._estimate
        modes = self.modes
        antimodes = self.antimodes
        boundary = self._boundary
        if boundary.is_periodic and len(antimodes):
            following = np.searchsorted(antimodes, modes[:, 0])
            low = antimodes[following - 1]
            high = antimodes[following % len(antimodes)]
            mass = estimate.cdf(high) - estimate.cdf(low) + (high <= low)
            return {"low": low, "high": high, "mass": mass}
        inner = estimate.cdf(antimodes) if len(antimodes) else antimodes
        ends = np.r_[boundary.low, antimodes, boundary.high]
        some = slice(len(modes))
        mass = np.diff(np.r_[0, inner, 1])
        return {"low": ends[:-1][some], "high": ends[1:][some], "mass": mass[some]}

    def are_parted(self, heights: Array, level: float) -> Array:
        """Whether real valleys part each mode from the next higher on both sides."""
        x = self.modes[:, 0]
        antimodes = self.antimodes
        rank = np.argsort(np.argsort(heights, kind="stable"))
        depths = self._depths()
        boundary = self._boundary
        tested = np.arange(len(x))
        if boundary.is_periodic:  # lay it out three times, and test the middle one
            turns = (boundary.high - boundary.low) * np.arange(-1, 2)
            tested = tested + len(x)
            x = np.add.outer(turns, x).ravel()
            antimodes = np.add.outer(turns, antimodes).ravel()
            rank = np.tile(rank, 3)
            depths = np.tile(depths, 3)
        forward = bounded_intervals(self._estimate.sample, level)
        backward = forward.mirrored()

        def deepest(low: float, high: float) -> float:
            is_between = (low < antimodes) & (antimodes < high)
            return antimodes[is_between][depths[is_between].argmin()]

        def is_parted(k: int) -> bool:
            higher = x[rank > rank[k]]
            left = higher[higher < x[k]][-1:]
            right = higher[higher > x[k]][:1]
            start = deepest(left[0], x[k]) if len(left) else -np.inf
            end = deepest(x[k], right[0]) if len(right) else np.inf
            on_left = (forward.show_valley(other, x[k], end) for other in left)
            on_right = (backward.show_valley(-other, -x[k], -start) for other in right)
            return all(on_left) and all(on_right)

        return np.array([is_parted(k) for k in tested.tolist()])

    def _depths(self) -> Array:
        X = self.antimodes[:, None]
        return self._estimate.log_density(X) if len(X) else np.zeros(0)
