"""Mirror images of points on a line at one or two bounds."""

import math
from typing import NamedTuple

import numpy as np

from .._typing import Array, Bounds
from .points import Points

_MAX_IMAGES = 2**27


class Reflection(NamedTuple):
    points: Points  # originals and images together
    source: Array  # the original of each
    first: int  # where the originals begin


def reflect(points: Points, bounds: Bounds, margin: float) -> Reflection:
    """Add the images that lie within `margin` beyond the nearest one on each side."""
    low, high = bounds
    if len(points) * margin / (high - low) > _MAX_IMAGES:
        raise ValueError(
            f"The bandwidth is too large for bounds={bounds}: the estimate would be "
            "flat, and its mirror images would not fit in memory. Use a smaller one."
        )
    left, left_source = _images(points.x, low, high, margin)
    right, right_source = _images(-points.x[::-1], -high, -low, margin)
    x = np.concatenate([left, points.x, -right[::-1]])
    last = len(points) - 1
    source = np.concatenate(
        [left_source, np.arange(last + 1), last - right_source[::-1]]
    )
    if points.equal_weights:
        weights = np.broadcast_to(points.weights[0], len(x))
    else:
        weights = points.weights[source]
    return Reflection(Points(x[:, None], weights), source, len(left))


def _images(x: Array, low: float, high: float, margin: float) -> tuple[Array, Array]:
    """The images below `low`, in increasing order, and their originals."""
    if math.isinf(low):
        return np.empty(0), np.empty(0, dtype=np.intp)
    depth, source = x - low, np.arange(len(x))
    deepest, period = depth[0] + margin, 2 * (high - low)
    if deepest >= period / 2:
        depth, source = (
            np.append(depth, period - depth[::-1]),
            np.append(source, source[::-1]),
        )
        periods = np.arange(int(deepest / period) + 1)
        depth = np.sort(np.add.outer(periods * period, depth), axis=None)
        source = np.tile(source, len(periods))
    count = np.searchsorted(depth, deepest, side="right")
    return low - depth[:count][::-1], source[:count][::-1]
