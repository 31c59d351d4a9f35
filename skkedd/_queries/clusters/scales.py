"""The scale of each column for clustering: its spread within its plain groups.

A gap adds to the whole spread of its column, and so would hide itself.
"""

import math

import numpy as np

from ..._data.column_scales import ColumnScales
from ..._data.sample import Sample
from ..._data.split import best_split
from ..._typing import Array
from ..peaks.valleys import bounded_intervals

# A gap is plain if the groups keep less of the deviation than the halves of a uniform
# column do. Two normal groups are then 3.5 deviations apart.
_PLAIN_SHARE = 0.5


def scales_within_groups(sample: Sample, level: float) -> Array:
    """`level` is that at which the valleys of all the columns together are real."""
    scales = ColumnScales(sample).scale
    for k in np.flatnonzero(~sample.is_constant).tolist():
        column = sample.column(k)
        low, high, within = _two_means(column)
        if 0 < within < _PLAIN_SHARE * scales[k]:
            intervals = bounded_intervals(column, 1 - (1 - level) / len(scales))
            if intervals.show_valley(low, high, np.inf):
                scales[k] = within
    return scales


def _two_means(column: Sample) -> tuple[float, float, float]:
    """The means of the best two groups, and the deviation within them."""
    points = column.scale.inner.merged()
    if len(points) < 4:
        return 0.0, 0.0, 0.0
    weights = points.weights / points.weights.sum()
    centre = weights @ points.x
    offsets = points.x - centre
    last, low, high, _ = best_split(offsets, weights)
    residuals = offsets - np.where(np.arange(len(points)) <= last, low, high)
    return centre + low, centre + high, math.sqrt(weights @ residuals**2)
