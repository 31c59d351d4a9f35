"""The ends of the support of one feature, and reflection at them (Schuster 1985)."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._typing import Array
from .cells import Cells
from .points import Points, WeightedTable

_MAX_IMAGES = 2**24  # they and their temporaries take 1 GiB
# Beyond this many, images are made of stand-ins, with this many cells to the margin.
_MANY_IMAGES = 2**21
_CELLS_PER_MARGIN = 2**15


class Mirrored(NamedTuple):
    points: Points  # originals and images together
    source: Array  # the original of each, unless the images are of stand-ins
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

    def snap(self, X: Array, extent: Array) -> Array:
        """As floats, with values that only rounding puts outside moved onto a bound.

        A scaler's rounding grows with the data's offset, so their span sets it too.
        """
        floats, precision = X.astype(float, copy=False), np.result_type(X, np.float16)
        if not self or (is_inside := self.contains(floats)).all():
            return floats
        inside = np.clip(floats, self.low, self.high)
        eps = np.finfo(precision if X.dtype.kind == "f" else float).eps
        slack = 2 * eps * np.abs(inside) + min(eps**0.65, 1e-3) * np.ptp(extent)
        with np.errstate(over="ignore"):
            was_single = floats == inside.astype(np.float32)
        is_close = (np.abs(floats - inside) <= slack) | was_single
        return np.where(is_close & ~is_inside, inside, floats)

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
        copied: WeightedTable = points
        periods = margin / (self.high - self.low)
        if periods > 2 and len(points) * periods > _MANY_IMAGES:
            # The kernel is then wider than the bounds, and all but flat across a cell.
            copied = Cells.of(points, self.low, margin / _CELLS_PER_MARGIN).stand_ins()
        if len(copied) * periods > _MAX_IMAGES and periods > 2:
            raise ValueError(
                f"The bandwidth is too large for bounds={self.low, self.high}: the "
                "estimate would be flat, and its mirror images would not fit in "
                "memory. Use a smaller one."
            )
        x = np.clip(copied.x, self.low, self.high)  # stand-ins can be out by rounding
        left, left_source = _images(x, self.low, self.high, margin)
        right, right_source = _images(-x[::-1], -self.high, -self.low, margin)
        right_source = len(x) - 1 - right_source[::-1]
        x = np.concatenate([left, np.clip(points.x, self.low, self.high), -right[::-1]])
        source = np.r_[left_source, : len(points), right_source]
        if copied is not points:
            source[len(left) : -len(right)] += len(copied)
            copied = WeightedTable.joined([copied, points])
        copies, originals = (
            copied.take(source),
            slice(len(left), len(left) + len(points)),
        )
        return Mirrored(
            Points(x[:, None], copies.weights, copies.own), source, originals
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
