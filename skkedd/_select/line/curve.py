"""A criterion along one bandwidth: its basins, and the lowest point of each."""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize_scalar

from ..._data.rows import LARGE
from ..._typing import Array
from ..search import Limits, Selection
from .problem import SelectionProblem

Loss = Callable[[float], float]

_POINTS_PER_OCTAVE = 6  # a smooth criterion's basins are wider than these steps of 12%
# On a rippled curve, a basin is the lowest point within 4 steps, a factor of 1.6.
_RIPPLE_SPAN = 4
_RIPPLE_STEP = 0.01  # the tolerance of a rough kernel's bandwidth
_LOW_RIDGE = 0.1  # of the curve's rise towards large h; ripples are far lower
_EDGE_PROBE = 1e-4  # the tolerance of a smooth kernel's bandwidth


class Curve:
    """A loss on a geometric grid that can grow at either end.

    It is `rippled` if the kernel has kinks or jumps, each of which leaves a tiny dip.
    """

    def __init__(self, loss: Loss, limits: Limits, rippled: bool = False) -> None:
        self._loss = loss
        self._tol = limits.tol
        self._rippled = rippled
        self._known: dict[float, float] = {}
        self.cover(limits.lower, limits.upper)

    def __call__(self, h: float) -> float:
        value = float(self._loss(float(h)))
        return math.inf if math.isnan(value) else value

    def cover(self, lower: float, upper: float) -> None:
        steps = max(math.ceil(_POINTS_PER_OCTAVE * math.log2(upper / lower) - 1e-6), 4)
        for k in range(steps):
            self.add(lower * (upper / lower) ** (k / steps))
        self.add(upper)

    def add(self, h: float) -> None:
        if h not in self._known:
            self._known[h] = self(h)

    def selection(self, h: float) -> Selection:
        if min(self._known) <= h <= max(self._known):
            self.add(h)
        return Selection(h, self.bandwidths, self.values)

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
        values = self.values.tolist()
        span = _RIPPLE_SPAN if self._rippled else 1
        minima = [
            k
            for k in range(1, len(values) - 1)
            if values[k] < min(values[max(k - span, 0) : k])
            and values[k] <= min(values[k + 1 : k + span + 1])
            and math.isfinite(values[k])
        ]
        return [k for k in minima if not (self._rippled and _is_ripple(self.values, k))]

    def falls_towards(self, edge: int) -> bool:
        """Whether the loss is lowest at an edge, 0 or -1, among the points near it."""
        values = self.values if edge == 0 else self.values[::-1]
        return bool(
            values[0] < values[1 : 1 + (_RIPPLE_SPAN if self._rippled else 1)].min()
        )

    def refine(self, basin: int, problem: SelectionProblem) -> float:
        """The lowest point of a basin, to the relative tolerance."""
        grid = self.bandwidths
        if not self._rippled:
            return self._brent(basin)
        near = grid[max(basin - _RIPPLE_SPAN, 0) : basin + _RIPPLE_SPAN + 1]
        # In a large sample, ripples are too many and too shallow to tell apart.
        if problem.n <= LARGE:
            # The uniform kernel's jumps make narrower ripples than kinks do.
            step = _RIPPLE_STEP / (1 if problem.kernel.smoothness else 3)
            return self._zoom(grid[basin], near[0], near[-1], step)
        for h in np.sqrt(near[1:] * near[:-1]):
            self.add(h)
        grid = self.bandwidths
        values = self.values
        inner = np.flatnonzero((grid > near[0]) & (grid < near[-1]))
        return self._brent(inner[values[inner].argmin()])

    def _brent(self, index: int) -> float:
        lower, centre, upper = self.bandwidths[index - 1 : index + 2]
        found = minimize_scalar(
            lambda step: min(self(centre * math.exp(step)), 1e150),
            bounds=np.log([lower / centre, upper / centre]),
            method="bounded",
            options={"xatol": self._tol / 2},
        )
        return float(
            centre * math.exp(found.x) if found.fun <= self._known[centre] else centre
        )

    def _zoom(self, start: float, lower: float, upper: float, step: float) -> float:
        """Search ever finer grids around the best few points, ripple by ripple."""
        seen = {start: self._known[start]}
        trials = start * np.exp(step * np.arange(-0.5 // step, 0.5 // step + 1))
        for n_best in (4, 2, *[1] * 24):
            seen |= {
                h: self(h) for h in trials if lower <= h <= upper and h not in seen
            }
            if step <= self._tol:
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
    ridge = values[lower[-1] : k].max()
    rise = values[k:].max()
    return bool(ridge - values[k] < _LOW_RIDGE * (rise - values[k]))
