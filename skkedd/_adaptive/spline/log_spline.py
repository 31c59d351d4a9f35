"""A density whose logarithm is a spline (Kooperberg and Stone 1991).

    f(x) = exp(s(x)) (x - low)^a (high - x)^b

The powers a and b are 0, unless the density falls to 0 at a bound, which no logarithm
could follow. Values are in the standard units of their column.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.interpolate import BSpline

from ..._core.arrays import ScaledSums
from ..._core.typing import Array
from ..._storage import stored_as

DEGREE = 7
HIGHEST_ORDER = 3  # that it is fitted for, as its risk needs twice as many derivatives
# From knot to knot. Across one, the density is all but flat.
_CELLS = 32
_NODES, _NODE_WEIGHTS = leggauss(3)


@stored_as("log-spline")
@dataclass(frozen=True, eq=False)
class LogSpline:
    knots: Array  # as scipy's BSpline takes them
    coefficients: Array  # of s, up to a constant
    ends: Array  # outside them the density is 0
    powers: Array  # a and b

    def derivatives(self, x: Array, highest: int) -> ScaledSums:
        """Those of the orders 0 to `highest`, for x between the ends."""
        # Leibniz's rule, as the slope of exp(s) is exp(s) times the slope of s.
        of_log = [self._spline(x, order) for order in range(highest + 1)]
        found: list[Any] = [np.ones(len(x))]
        for n in range(highest):
            terms = (
                math.comb(n, k) * of_log[k + 1] * found[n - k] for k in range(n + 1)
            )
            found.append(sum(terms))
        table = np.array(found)  # (highest + 1, n_queries)
        for end, power, side in zip(self.ends, self.powers, (1, -1), strict=True):
            for _ in range(power):
                lower = np.arange(1, highest + 1)[:, None] * table[:-1]
                table *= side * (x - end)
                table[1:] += side * lower
        return ScaledSums(table.T, of_log[0] - math.log(self._running_mass[-1]))

    def cdf(self, x: Array) -> Array:
        x = np.clip(x, *self.ends)
        cell = np.searchsorted(self.grid[1:-1], x, "right")
        mass = self._running_mass[cell] + self._masses(self.grid[cell], x)
        return np.minimum(mass, self._running_mass[cell + 1]) / self._running_mass[-1]

    def rough_cdf(self, x: Array) -> Array:
        """Linear across each cell, which is far quicker and good to about 1e-6."""
        return np.interp(x, self.grid, self._running_mass / self._running_mass[-1])

    def rough_quantiles(self, levels: Array) -> Array:
        """The inverse of `rough_cdf`."""
        return np.interp(levels, self._running_mass / self._running_mass[-1], self.grid)

    @cached_property
    def grid(self) -> Array:
        """The edges of cells that resolve the density, from end to end."""
        knots = np.unique(np.clip(self.knots, *self.ends))
        places = np.arange((len(knots) - 1) * _CELLS + 1) / _CELLS
        return np.interp(places, np.arange(len(knots)), knots)

    @cached_property
    def _spline(self) -> BSpline:
        return BSpline(self.knots, self.coefficients, DEGREE)

    @cached_property
    def _running_mass(self) -> Array:
        return np.cumsum(np.append(0, self._masses(self.grid[:-1], self.grid[1:])))

    def _masses(self, starts: Array, stops: Array) -> Array:
        """By Gauss quadrature, for intervals that each lie within a cell."""
        half = (stops - starts) / 2
        x = starts[:, None] + np.outer(half, _NODES + 1)  # (n_intervals, n_nodes)
        heights = np.exp(np.minimum(self._spline(x), 300))
        heights *= vanishing(x, self.ends, self.powers)
        return half * (heights @ _NODE_WEIGHTS)


def vanishing(x: Array, ends: Array, powers: Array) -> Array:
    """The factor that takes the density to 0 at its ends."""
    return np.abs(x - ends[0]) ** powers[0] * np.abs(ends[1] - x) ** powers[1]
