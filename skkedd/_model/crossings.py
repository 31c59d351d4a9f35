"""Where a curve crosses 0 between neighbouring points of a grid."""

from collections.abc import Callable

import numpy as np
from scipy.optimize.elementwise import find_root

from .._typing import Array


def crossings(
    curve: Callable[[Array], Array], left: Array, right: Array, tolerance: float
) -> Array:
    """One in each interval, to within `tolerance` times its length."""
    fractions = find_root(
        lambda t, left, right: curve(left + t * (right - left)),
        (0.0, 1.0),
        args=(left, right),
        tolerances={"xatol": tolerance, "fatol": 0},
    ).x
    return left + np.nan_to_num(fractions, nan=0.5) * (right - left)
