"""Whether the data show a valley between two places on one feature.

It is a multiscale test on spacings, after Dümbgen and Walther (2008). Intervals of all
sizes get bounds on their mean density, and a valley is an interval that lies below one
on each side. It needs no estimate and no bandwidth, so the clustering can ask it of
many projections.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..._core.typing import Array
from ..._data.points import SortedPoints
from ..._data.sample import Sample
from ..._data.ties import without_float_noise

_PER_CELL = 3  # observations; fewer are no peak, however close or heavy
_MOST_CELLS = 4096  # so a mode needs about a thousandth of a large sample


class Intervals(NamedTuple):
    start: Array
    end: Array
    least: Array  # the bounds on the mean density
    most: Array

    def show_valley(self, low: float, high: float, limit: float) -> bool:
        """Whether an interval from low to high is surely below one on each side.

        The one on the right must end by `limit`, so that a further peak cannot stand in
        for the one that is being tested.
        """
        middle = self.start / 2 + self.end / 2
        is_between = (low <= middle) & (middle <= high)
        # The cell that holds the limit still belongs to the peak.
        limit = self.end[self.end >= limit].min(initial=np.inf)
        own = np.where(self.end <= limit, self.least, 0)
        before = _highest_up_to(self.end, self.least, self.start[is_between])
        after = _highest_up_to(-self.start, own, -self.end[is_between])
        return bool(np.any(self.most[is_between] < np.minimum(before, after)))

    def mirrored(self) -> "Intervals":
        return Intervals(-self.end, -self.start, self.least, self.most)


def _highest_up_to(places: Array, values: Array, limits: Array) -> Array:
    """For each limit, the greatest of the values whose places do not exceed it."""
    order = np.argsort(places, kind="stable")
    highest = np.maximum.accumulate(np.append(0, values[order]))
    return highest[np.searchsorted(places[order], limits, "right")]


def bounded_intervals(sample: Sample, level: float) -> Intervals:
    """Intervals of all sizes, with bounds on their densities that hold all at once.

    A periodic feature is laid out three times, so that intervals can cross its seam.
    """
    edges, squares = _equal_cells(sample)
    n_cells = len(squares)
    boundary = sample.boundary
    blur = sample.rows.blur_at(edges)  # a summary knows each edge only to its cell
    if boundary.is_periodic:
        turns = (boundary.high - boundary.low) * np.arange(-1, 2)
        edges = np.append(np.add.outer(turns, edges[:-1]), edges[0] + 2 * turns[-1])
        squares = np.tile(squares, 3)
        blur = np.append(np.tile(blur[:-1], 3), blur[-1])
    # Lengths grow by a third, and neighbours overlap by three quarters.
    lengths = np.unique(np.round((4 / 3) ** np.arange(np.log(n_cells) / np.log(4 / 3))))
    starts = [np.arange(0, len(edges) - k, max(k // 4, 1)) for k in map(int, lengths)]
    first = np.concatenate(starts)
    last = first + np.repeat(lengths.astype(int), list(map(len, starts)))

    mass = (last - first) / n_cells
    totals = np.cumsum(np.append(0, squares))
    count = mass**2 / np.maximum(totals[last] - totals[first], 1e-300)
    # Short intervals are many, so they must clear more (Dümbgen and Spokoiny 2001).
    errors = np.sqrt(2 * np.log(np.e / mass)) + _critical_value(level, n_cells)
    # The cube root of a gamma variable is close to normal (Wilson and Hilferty 1931).
    centre = 1 - 1 / (9 * count)
    reach = np.maximum(errors, 0) / (3 * np.sqrt(count))
    length = edges[last] - edges[first]
    doubt = blur[first] + blur[last]
    least, most = (mass / np.maximum(length + k * doubt, 1e-300) for k in (1, -1))
    return Intervals(
        edges[first],
        edges[last],
        least * np.maximum(centre - reach, 0) ** 3 * (count > _PER_CELL - 0.5),
        most * np.maximum(centre + reach, 1) ** 3,
    )


def _critical_value(level: float, n_cells: int) -> float:
    """A fit to the quantiles of the statistic in uniform samples of 30 to 20,000.

    No unimodal density gives more false valleys. benchmarks/peaks.py checks it.
    """
    return 0.95 + 0.37 * ndtri(level) - 3.1 / np.sqrt(np.log(max(n_cells, 10)))


def _equal_cells(sample: Sample) -> tuple[Array, Array]:
    """The edges of cells of equal weight, and the variance of each one's weight."""
    values = _distinct_values(sample)
    dispersion = sample.ties.dispersion
    n = sample.n / dispersion
    if sample.ties.lost_share and not sample.ties.has_point_masses:
        # The numbers of copies are only noise, and the test has more power without.
        values = sample.ties.untied.sorted
        dispersion = 1.0
        n = len(values)
    n_cells = int(np.clip(n / _PER_CELL, 2, _MOST_CELLS))
    # A rounded value would be a peak, so each is spread halfway to its neighbour.
    gaps = np.diff(values.x, prepend=-np.inf, append=np.inf)
    reach = np.minimum(gaps[:-1], gaps[1:]) / 2 if len(values) > 1 else np.zeros(1)
    places = np.column_stack([values.x - reach, values.x + reach]).ravel()
    weights, squares = (
        np.repeat(np.cumsum(np.append(0, part)), 2)[1:-1]
        for part in (values.weights, values.weights * values.own)
    )
    levels = np.linspace(0, weights[-1], n_cells + 1)
    variances = dispersion * np.diff(np.interp(levels, weights, squares))
    return np.interp(levels, weights, places), variances


def _distinct_values(sample: Sample) -> SortedPoints:
    """Heaped values count as rounded to their heaps."""
    values = without_float_noise(sample.rows.sorted)
    heaping = sample.ties.heaping
    if heaping == 1:
        return values
    step = np.median(np.diff(values.x))
    heap = values.x[values.weights.argmax()]
    blocks = np.floor((np.round((values.x - heap) / step) + heaping // 2) / heaping)
    x = heap + blocks * heaping * step
    return SortedPoints(x[:, None], values.weights, values.own).merged()
