"""Parting points into the crowded, which stand-ins can represent, and the lonely.

Where a point's own term is a small part of its sum, the log of the rest is smooth.
"""

from typing import NamedTuple

import numpy as np

from .._typing import Array
from .cells import MAX_POSITION, Pyramid
from .points import Points, concatenated_ranges
from .windows import LeftOut

# A crowded cell has this many times its heaviest observation around it,
_CROWD = 32
# and enough weight to stand clear of the rounding in an FFT.
_LEAST_WEIGHT = 1e-8


class Crowd(NamedTuple):
    """Crowded cells as two stand-in points each, and the points of other cells."""

    x: Array
    weights: Array
    own: Array
    lonely: LeftOut


def find_crowd(
    pyramid: Pyramid, level: int, radius: int, first: int, own: Array
) -> Crowd:
    """Part len(own) points from index `first`, by the weight within `radius` cells."""
    rows = slice(first, first + len(own))
    points = Points(pyramid.points.X[rows], pyramid.points.weights[rows])
    if len(points) < len(pyramid.points):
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
    crowded = around > np.maximum(_CROWD * most_own * (1 - 1e-9), _LEAST_WEIGHT)
    crowded &= np.abs(cells.position) < MAX_POSITION / 2

    mean, deviation = (values[crowded] for values in cells.centroids())
    positions = np.stack([mean - deviation, mean + deviation], axis=1).ravel()
    cell_stops = np.append(cells.starts[1:], len(points))
    lonely = concatenated_ranges(cells.starts[~crowded], cell_stops[~crowded])
    return Crowd(
        pyramid.origin + positions * pyramid.width(level),
        np.repeat(weights[crowded] / 2, 2),
        np.repeat(mean_own[crowded], 2),
        LeftOut(lonely + first, own[lonely]),
    )
