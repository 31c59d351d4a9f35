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
    sums: Array  # by row: weight times own weight, then weight times offset^0, 1, ...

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
        third = self.moments[3] / total - mean * (3 * variance + mean * mean)
        shift = third * is_spread / (2 * variance + ~is_spread)
        half = np.sqrt(variance + shift * shift)
        edge = self.origin + self.position * self.width
        x = edge + np.clip(mean + shift + [[-1], [1]] * half, 0, 1) * self.width
        # Weights that fit the rounded locations keep the mean exact.
        gap = x[1] - x[0]
        share = (mean * self.width - (x[0] - edge)) * (gap > 0) / (gap + (gap == 0))
        share = np.clip(share, 0, 1)
        weights = total * np.array([1 - share, share])
        # Observations are taken as equal, but none outweighs its stand-in, unless both
        # stand-ins have split one.
        light = np.minimum(*weights)
        heavy = np.maximum(*weights)
        one = self.squares / total
        capped = np.maximum(one, (self.squares - light**2) / heavy)
        own = np.where(capped > weights * (1 - 1e-9), weights, capped)
        own = np.where(capped > heavy * (1 + 1e-4), one, own)
        used = np.flatnonzero(weights.T)
        x, weights, own = (values.T.ravel()[used] for values in (x, weights, own))
        return Points(x[:, None], weights, own)
