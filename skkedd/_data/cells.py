"""Points on a line, as the moments of each occupied cell of a regular grid.

Empty cells are not kept, so outliers and far clusters cost nothing.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._arrays import CHUNK, chunks, run_starts
from .._typing import Array
from .points import Points

# In squared widths: above the rounding of a sum of a million equal terms.
_NO_VARIANCE = 1e-9


class Cells(NamedTuple):
    origin: float
    width: float
    position: Array  # of the left edge, in whole widths; floats, as they can be huge
    # (1 + n_moments, n_cells): the sums of weight times own weight, and then of weight
    # times each power of the offset from the left edge
    sums: Array

    @classmethod
    def of(
        cls, points: Points, origin: float, width: float, n_moments: int = 4
    ) -> "Cells":
        parts = []
        for rows in chunks(len(points), 2 * CHUNK):
            offset = (points.x[rows] - origin) * (1 / width)
            position = np.floor(offset)
            offset -= position
            starts = run_starts(position)
            term = points.weights[rows].copy()
            sums = np.empty((1 + n_moments, len(starts)))
            np.add.reduceat(term * points.own[rows], starts, out=sums[0])
            for row in sums[1:]:
                np.add.reduceat(term, starts, out=row)
                term *= offset
            parts.append(cls(origin, width, position[starts], sums))
        return cls.joined(parts)

    @classmethod
    def joined(cls, parts: Sequence["Cells"]) -> "Cells":
        """The sum of cells that lie on one grid."""
        if len(parts) == 1:
            return parts[0]
        position = np.concatenate([part.position for part in parts])
        position, cell = np.unique(position, return_inverse=True)
        rows = np.concatenate([part.sums for part in parts], axis=1)
        sums = np.array([np.bincount(cell, row) for row in rows])
        return parts[0]._replace(position=position, sums=sums)

    @property
    def squares(self) -> Array:
        """The sum of the squared weights of the observations."""
        return self.sums[0]

    @property
    def moments(self) -> Array:
        """About the left edge, in widths."""
        return self.sums[1:]

    def mean_and_variance(self) -> tuple[Array, Array]:
        """In widths. The variance of equal values is exactly 0."""
        mean, second = self.moments[1:3] / self.moments[0]
        variance = second - mean * mean
        return mean, variance * (variance > _NO_VARIANCE)

    def stand_ins(self) -> Points:
        """Two points per cell with its first four moments: its Gauss quadrature rule.

        They lie among the cell's values and have positive weights (Golub and Welsch
        1969). If it has only one or two values, they are those.
        """
        total = self.moments[0]
        mean, variance = self.mean_and_variance()
        is_spread = variance > 0
        third_central = self.moments[3] / total - mean * (3 * variance + mean * mean)
        # The two points lie evenly about a middle, which the skew moves off the mean.
        shift = third_central * is_spread / (2 * variance + ~is_spread)
        half_gap = np.sqrt(variance + shift * shift)
        offsets = np.clip(mean + shift + [[-1], [1]] * half_gap, 0, 1)  # (2, n_cells)
        edge = self.origin + self.position * self.width
        x = edge + offsets * self.width

        # Weights that fit the rounded locations keep the mean exact.
        gap = x[1] - x[0]
        upper_share = (
            (mean * self.width - (x[0] - edge)) * (gap > 0) / (gap + (gap == 0))
        )
        upper_share = np.clip(upper_share, 0, 1)
        weights = total * np.array([1 - upper_share, upper_share])

        used = np.flatnonzero(weights.T)
        own = self._own_weights(weights)
        return Points(
            x.T.ravel()[used, None], weights.T.ravel()[used], own.T.ravel()[used]
        )

    def _own_weights(self, weights: Array) -> Array:
        """For stand-ins with weights of shape (2, n_cells), that of one observation.

        They are chosen to keep the cell's sum of squared weights.
        """
        light = np.minimum(*weights)
        heavy = np.maximum(*weights)
        if_all_equal = self.squares / self.moments[0]
        # The heavy stand-in makes up for a light one of less than one observation.
        wanted = np.maximum(if_all_equal, (self.squares - light**2) / heavy)
        own = np.where(wanted > weights * (1 - 1e-9), weights, wanted)
        # That fails where one observation is split between both.
        return np.where(wanted > heavy * (1 + 1e-4), if_all_equal, own)
