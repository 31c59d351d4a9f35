"""The line along which the ordinary numbers of a column vary."""

from dataclasses import dataclass

import numpy as np

from ..._typing import Array


@dataclass(frozen=True, eq=False)
class Axis:
    """It maps values to positions, which have a density.

    A continuous value is its own position. A whole number is a cell of width 1, whose
    probability is the density's integral. Point masses get no cell, so the cells on
    their two sides are neighbours, and no probability is counted twice.
    """

    is_integer: bool
    origin: float  # one of the values
    step: float  # between possible values; 0 if they are not rounded
    decimals: int  # in which `step` and `origin` are exact
    skipped: Array  # the point masses of whole numbers, in sorted steps from the origin
    low: float  # the least and the greatest possible value
    high: float
    ends: tuple[float, float]  # all positions lie strictly between these
    span: float  # of the positions in the data

    @property
    def cell_width(self) -> float:
        """The span of the positions that give one value."""
        return 1.0 if self.is_integer else self.step

    def positions(self, values: Array) -> Array:
        if not self.is_integer:
            return values
        steps = np.rint((values - self.origin) / self.step)
        return steps - np.searchsorted(self.skipped, steps)

    def edges_above(self, values: Array) -> Array:
        """The positions below which lie all numbers that are at most these values."""
        if not self.is_integer:
            # The cell of a value on a bound reaches past it, but no draw does.
            edges = np.where(values >= self.high, self.ends[1], values)
            return np.where(values < self.low, self.ends[0], edges)
        steps = np.floor((values - self.origin) / self.step)
        edges = steps - np.searchsorted(self.skipped, steps, "right") + 0.5
        return edges.clip(*self.ends)

    def is_between_cells(self, values: Array) -> Array:
        """Which finite values are none of the column's whole numbers."""
        if not self.is_integer:
            return np.zeros(len(values), dtype=bool)
        return (values - self.origin) % self.step > 0

    def smooth_values(self, positions: Array) -> Array:
        """As `values`, but only whole numbers are rounded, as quantiles need."""
        return (
            self.values(positions)
            if self.is_integer
            else positions.clip(self.low, self.high)
        )

    def values(self, positions: Array) -> Array:
        """Rounded as the data are."""
        values = positions
        if self.is_integer:
            cells = np.rint(positions.clip(self.ends[0] + 0.5, self.ends[1] - 0.5))
            cells_before = self.skipped - np.arange(len(self.skipped))
            steps = cells + np.searchsorted(cells_before, cells, "right")
            values = self.origin + self.step * steps
        elif self.step:
            steps = np.rint((positions - self.origin) / self.step)
            values = np.round(self.origin + self.step * steps, self.decimals)
        return values.clip(self.low, self.high)
