"""Inverting a distribution function, for about the cost of evaluating it twice.

A table gives each quantile a close start, from which Newton's method needs a step or
two. The few that it leaves, in tails and gaps, go to a bracketing root finder.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy.optimize.elementwise import find_root

from .._data.points import Points
from .._typing import Array

_Function: TypeAlias = Callable[[Array], Array]

_N_KNOTS = 1024  # most starts are then within 1e-4 bandwidths


class QuantileFinder:
    """`ends` enclose all the mass, and `h` is the narrowest bandwidth.

    The knots are quantiles of `points`, which should be about those of the density.
    """

    def __init__(
        self,
        cdf: _Function,
        pdf: _Function,
        points: Points,
        ends: Array,
        h: float,
        is_smooth: bool,
    ) -> None:
        self._cdf = cdf
        self._pdf = pdf
        self._h = h
        # The error after a step is its square, unless the density jumps or has kinks.
        self._last_step = h * (1e-5 if is_smooth else 1e-10)
        levels = np.linspace(0, points.weights.sum(), _N_KNOTS)
        quantiles = np.unique(points.x[points.index_at(levels)])
        coarse = np.r_[quantiles[0] - 4 * h, quantiles, quantiles[-1] + 4 * h]
        # Few or tied points leave long intervals, which are cut into equal parts.
        count = (len(coarse) - 1) * (2 * _N_KNOTS // len(coarse)) + 1
        places = np.linspace(0, len(coarse) - 1, count)
        inner = np.interp(places, np.arange(len(coarse)), coarse)
        self._knots = np.union1d(inner.clip(*ends), ends)
        self._levels = np.maximum.accumulate(cdf(self._knots))

    def __call__(self, q: Array) -> Array:
        above = np.searchsorted(self._levels, q).clip(1, len(self._knots) - 1)
        low = self._knots[above - 1]
        high = self._knots[above]
        x = np.interp(q, self._levels, self._knots).clip(low, high)
        open_rows = np.arange(len(q))
        for _ in range(3):
            at = x[open_rows]
            with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
                steps = np.nan_to_num(
                    (q[open_rows] - self._cdf(at)) / self._pdf(at), nan=np.inf
                )
                x[open_rows] = np.clip(at + steps, low[open_rows], high[open_rows])
            open_rows = open_rows[np.abs(steps) > self._last_step]
            if not len(open_rows):
                return x
        # One more knot on each side, in case rounding has moved a level across q.
        wider = np.add.outer([-2, 1], above[open_rows]).clip(0, len(self._knots) - 1)
        x[open_rows] = find_root(
            lambda x, q: self._cdf(x.ravel()).reshape(x.shape) - q,
            tuple(self._knots[wider]),
            args=(q[open_rows],),
            tolerances={"xatol": 1e-12 * self._h, "fatol": 0},
        ).x
        return x
