"""A first estimate of one feature, which sizes and moves each point's kernel."""

from dataclasses import replace

import numpy as np

from ..._data.points import Points
from ..._data.sample import Sample
from ..._sums import Execution
from ..._sums.line.choice import LineSums
from ..._typing import Array
from ...kernels._gaussian import GAUSSIAN

# A kernel is at least this share of the span of its point's neighbours. Narrower ones
# have a smaller squared error, but leave more false modes (benchmarks/adaptive.py).
_SPAN = 0.8


class PilotEstimate:
    """It leaves out point masses, which would otherwise draw in their neighbours.

    Without its weight, though, a point mass looks like a stray value that needs a wide
    kernel and a long move. So all rows give a second opinion, and the smaller one wins.
    """

    def __init__(self, sample: Sample, execution: Execution) -> None:
        self._samples = [replace(sample, rows=sample.ties.untied)]
        if sample.ties.has_point_masses:
            self._samples.append(sample)
        self._sums = [LineSums(each, execution) for each in self._samples]

    def power_law_widths(self, points: Points, h: float, power: float) -> Array:
        """Widths that go as the density to minus a power (Abramson 1982).

        Their geometric mean is h (Silverman 1986).
        """
        kernel = GAUSSIAN.derivative_profile(0)
        logs = self._sums[0].at(points.x, h, [kernel], relative=True).log()
        return h * np.exp(-power * (logs - points.weights @ logs))

    def neighbour_widths(self, x: Array) -> Array:
        """Widths that keep a point in a sparse tail from being a spike of its own."""
        spans = [_neighbour_spans(x, sample) for sample in self._samples]
        return _SPAN * np.min(spans, axis=0)

    def sharpening(self, x: Array, h: float) -> Array:
        """Moves of half the mean shift (Choi and Hall 1999).

        They undo the kernel's own spread, and the estimate is still a true density.
        """
        profiles = [GAUSSIAN.derivative_profile(order) for order in (0, 1)]
        shifts = np.hstack(
            [sums.at(x, h, profiles, relative=True).ratios() for sums in self._sums]
        )
        return h / 2 * shifts[np.arange(len(x)), np.abs(shifts).argmin(axis=1)]


def _neighbour_spans(x: Array, sample: Sample) -> Array:
    """The length that holds n^(1/3) observations on each side of each x."""
    others = sample.rows.summary()
    levels = np.cumsum(others.weights) - others.weights / 2
    own_level = np.interp(x, others.x, levels)
    step = sample.n ** (-2 / 3)
    below = x - np.interp(own_level - step, levels, others.x)
    above = np.interp(own_level + step, levels, others.x) - x
    near = np.minimum(np.abs(below), np.abs(above))
    far = np.maximum(np.abs(below), np.abs(above))
    # At the edge of a cluster, the far side lies in the next one, and must not count.
    inside = np.minimum(near + far, 4 * near)
    # At the end of the data, the near side is short only because the rows run out.
    at_an_end = np.maximum(2 * near, far)
    is_inner = (own_level - step >= levels[0]) & (own_level + step <= levels[-1])
    return np.where(is_inner, inside, at_an_end)
