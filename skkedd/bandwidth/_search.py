"""Finding the right minimum of a function of one bandwidth."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from .._typing import Array
from ._problem import SelectionProblem

Loss = Callable[[float], float]

_POINTS_PER_OCTAVE = 6
# On a rippled curve, a basin is the lowest point within 4 steps, a factor of 1.6.
_RIPPLE_SPAN = 4
_RIPPLE_STEP = 0.01
_LOW_RIDGE = 0.1  # as a share of the curve's rise towards large h
# In larger samples, ripples are too many and too shallow to be worth telling apart.
_FINELY_RIPPLED = 20_000
_EDGE_PROBE = 1e-4


class Limits(NamedTuple):
    """What the user asked for; None leaves a side to the selector."""

    lower: float | None
    upper: float | None
    tol: float

    def clip(self, h: float) -> float:
        return min(max(h, self.lower or 0.0), self.upper or math.inf)

    def around(self, lower: float, upper: float) -> tuple[float, float]:
        """The user's limits, completed from a default range."""
        low = self.lower or (min(lower, self.upper / 4) if self.upper else lower)
        return low, self.upper or max(upper, 4 * low)


class Curve:
    """A loss on a geometric grid that can grow at either end."""

    def __init__(
        self, loss: Loss, lower: float, upper: float, rippled: bool = False
    ) -> None:
        self._loss, self._rippled = loss, rippled
        self._known: dict[float, float] = {}
        self.cover(lower, upper)

    def __call__(self, h: float) -> float:
        value = float(self._loss(float(h)))
        return math.inf if math.isnan(value) else value

    def cover(self, lower: float, upper: float) -> None:
        steps = max(math.ceil(_POINTS_PER_OCTAVE * math.log2(upper / lower) - 1e-6), 4)
        for h in np.geomspace(lower, upper, steps + 1):
            self.add(h)

    def add(self, h: float) -> None:
        if h not in self._known:
            self._known[h] = self(h)

    def probe_edges(self) -> None:
        """Reveal a minimum that hides between an edge and the next grid point."""
        if not self._rippled:
            lower, upper = self.bandwidths[[0, -1]]
            step = min(_EDGE_PROBE, (upper / lower - 1) / 16)
            for edge, probe in ((0, lower * (1 + step)), (-1, upper / (1 + step))):
                if self.falls_towards(edge):
                    self.add(probe)

    @property
    def bandwidths(self) -> Array:
        return np.array(sorted(self._known))

    @property
    def values(self) -> Array:
        return np.array([self._known[h] for h in sorted(self._known)])

    def basins(self) -> list[int]:
        """The grid indices of the interior minima, from small h to large."""
        values, span = self.values, _RIPPLE_SPAN if self._rippled else 1
        minima = [
            k
            for k in range(1, len(values) - 1)
            if values[k] < values[max(k - span, 0) : k].min()
            and values[k] <= values[k + 1 : k + span + 1].min()
            and math.isfinite(values[k])
        ]
        return [k for k in minima if not (self._rippled and _is_ripple(values, k))]

    def falls_towards(self, edge: int) -> bool:
        """Whether the loss is lowest at an edge, 0 or -1, among the points near it."""
        values = self.values if edge == 0 else self.values[::-1]
        return bool(
            values[0] < values[1 : 1 + (_RIPPLE_SPAN if self._rippled else 1)].min()
        )

    def bottom(self, basin: int, tol: float, problem: SelectionProblem) -> float:
        """The lowest point of a basin, to a relative tolerance."""
        grid = self.bandwidths
        if not self._rippled:
            return self._brent(basin, tol)
        near = grid[max(basin - _RIPPLE_SPAN, 0) : basin + _RIPPLE_SPAN + 1]
        if problem.n <= _FINELY_RIPPLED:
            # The uniform kernel's jumps make narrower ripples than kinks do.
            step = _RIPPLE_STEP / (1 if problem.kernel.smoothness else 3)
            return self._zoom(grid[basin], near[0], near[-1], step, tol)
        for h in np.sqrt(near[1:] * near[:-1]):
            self.add(h)
        grid, values = self.bandwidths, self.values
        inner = np.flatnonzero((grid > near[0]) & (grid < near[-1]))
        return self._brent(inner[values[inner].argmin()], tol)

    def _brent(self, index: int, tol: float) -> float:
        lower, centre, upper = self.bandwidths[index - 1 : index + 2]
        found = minimize_scalar(
            lambda step: min(self(centre * math.exp(step)), 1e150),
            bounds=np.log([lower / centre, upper / centre]),
            method="bounded",
            options={"xatol": tol / 2},
        )
        return float(
            centre * math.exp(found.x) if found.fun <= self._known[centre] else centre
        )

    def _zoom(
        self, start: float, lower: float, upper: float, step: float, tol: float
    ) -> float:
        """Search ever finer grids around the best few points, ripple by ripple."""
        seen = {start: self._known[start]}
        trials = start * np.exp(step * np.arange(-0.5 // step, 0.5 // step + 1))
        for n_best in (4, 2, *[1] * 24):
            seen |= {
                h: self(h) for h in trials if lower <= h <= upper and h not in seen
            }
            if step <= tol:
                break
            step /= 4
            best = sorted(seen, key=seen.__getitem__)[:n_best]
            trials = np.outer(
                best, np.exp(step * np.array([-3, -2, -1, 1, 2, 3]))
            ).ravel()
        return float(min(seen, key=seen.__getitem__))


def _is_ripple(values: Array, k: int) -> bool:
    """Whether only a low ridge parts a minimum from lower ground at smaller h."""
    lower = np.flatnonzero(values[:k] < values[k])
    if not len(lower):
        return False
    ridge, rise = values[lower[-1] : k].max(), values[k:].max()
    return bool(ridge - values[k] < _LOW_RIDGE * (rise - values[k]))
