"""Columns in which people chose among a few values, such as the terms of loans.

Their counts follow no smooth density, so the model of ties would misread them.
"""

import numpy as np

from ..points import Points
from .lattice import SHORTEST_LATTICE
from .model import Ties, least_point_mass

# Values that were seen once hold the chance that a new row has a new value (Good 1953).
_MOST_UNSEEN = 0.02
_LEAST_SHARE = 0.25  # of the favourite; heaps in a long column hold far less
_LEAST_LEAD = 3  # over its neighbours; the mode of a smooth count stays under this


def has_popular_values(points: Points, ties: Ties) -> bool:
    """Whether nearly all values recur, and one far more often than its neighbours."""
    if not ties.resolution:
        return False
    # Very uneven counts pass for many copies of a few draws.
    if ties.untied.n < SHORTEST_LATTICE and ties.dispersion > least_point_mass(0):
        return True
    values = points.merged()
    unseen = values.weights @ (values.weights <= values.own)
    top = values.weights.argmax()
    before, favourite, after = np.pad(values.weights, 1)[top : top + 3]
    least = max(_LEAST_SHARE, _LEAST_LEAD * before, _LEAST_LEAD * after)
    return bool(unseen < _MOST_UNSEEN and favourite >= least)
