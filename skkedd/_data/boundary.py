"""The ends of the support of one feature, and reflection at them (Schuster 1985)."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._typing import Array
from .points import Points

_MAX_IMAGES = 2**27  # 1 GiB for their locations alone


class Mirrored(NamedTuple):
    points: Points  # originals and images together
    source: Array  # the original of each
    originals: slice

    @property
    def images(self) -> Points:
        first, stop = self.originals.start, self.originals.stop
        return self.points.take(np.r_[:first, stop : len(self.points)])


@dataclass(frozen=True)
class Boundary:
    """A sum inside it runs over the points and their images. False if it is open."""

    low: float = -math.inf
    high: float = math.inf

    def __bool__(self) -> bool:
        return math.isfinite(self.low) or math.isfinite(self.high)

    def contains(self, x: Array) -> Array:
        return (x >= self.low) & (x <= self.high)

    def fold(self, x: Array) -> Array:
        """The value inside of which each is an image."""
        if math.isinf(self.high):
            return self.low + np.abs(x - self.low) if self else x
        if math.isinf(self.low):
            return self.high - np.abs(self.high - x)
        width = self.high - self.low
        folded = self.high - np.abs((x - self.low) % (2 * width) - width)
        return np.clip(folded, self.low, self.high)

    def mirror(self, points: Points, margin: float) -> Mirrored:
        """Add the images within `margin` beyond the nearest one on each side."""
        if len(points) * margin / (self.high - self.low) > _MAX_IMAGES:
            raise ValueError(
                f"The bandwidth is too large for bounds={self.low, self.high}: the "
                "estimate would be flat, and its mirror images would not fit in "
                "memory. Use a smaller one."
            )
        x = np.clip(points.x, self.low, self.high)  # stand-ins can be out by rounding
        left, left_source = _images(x, self.low, self.high, margin)
        right, right_source = _images(-x[::-1], -self.high, -self.low, margin)
        source = np.r_[left_source, : len(x), len(x) - 1 - right_source[::-1]]
        copies, x = points.take(source), np.concatenate([left, x, -right[::-1]])
        return Mirrored(
            Points(x[:, None], copies.weights, copies.own),
            source,
            slice(len(left), len(left) + len(points)),
        )


def _images(x: Array, low: float, high: float, margin: float) -> tuple[Array, Array]:
    """The images below `low`, in increasing order, and their originals."""
    if math.isinf(low):
        return np.empty(0), np.empty(0, dtype=np.intp)
    depth, source = x - low, np.arange(len(x))
    deepest, period = depth[0] + margin, 2 * (high - low)
    if deepest >= period / 2:
        depth = np.append(depth, period - depth[::-1])
        periods = np.arange(int(deepest / period) + 1)
        depth = np.maximum.accumulate(np.add.outer(periods * period, depth).ravel())
        source = np.tile(np.append(source, source[::-1]), len(periods))
    count = np.searchsorted(depth, deepest, side="right")
    return low - depth[:count][::-1], source[:count][::-1]
