"""The rows that a joint criterion saw in a fit of pickle format 1 or 2.

A selector stores the whole sample, and finds those rows again when `criterion` is
called. So an old one needs the old rule, to give the values that it gave then.
"""

import numpy as np

from ..._data.points import Points
from ..._data.ties.model import Ties


def untied_as_released(points: Points, ties: list[Ties]) -> Points:
    has_point_mass = any(column.point_mass for column in ties)
    if has_point_mass or not any(column.excess for column in ties):
        return points
    distinct = points.merged()
    return Points(distinct.X, distinct.weights, distinct.weights)


def thinned_as_released(points: Points, most: int) -> Points:
    if len(points) <= most:
        return points
    kept = points.take(((np.arange(most) + 0.5) * len(points) / most).astype(np.intp))
    return kept.divided_by(kept.weights.sum())
