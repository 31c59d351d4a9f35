"""The modes of an estimate, their basins, and which of them are significant."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np
from scipy.spatial.distance import cdist

from .._core.typing import Array
from .._data.points import Points
from .._data.thinning import thinned
from .._density.density import Density
from .ascent import climb, quick_shift, round_coordinates
from .merge_tree import heights_and_counts, least_drop, neighbour_edges, real_peaks
from .observations import observed_rows
from .turns import confirmed, intervals_around


def all_modes(estimate: Density) -> Modes:
    return (
        UnivariateModes(estimate)
        if estimate.n_features == 1
        else MultivariateModes(estimate)
    )


def are_significant(estimate: Density, peaks: Modes, level: float | None) -> Array:
    """Whether a real valley parts each mode from every higher one. None passes all."""
    if level is None or len(peaks.modes) < 2:
        return np.ones(len(peaks.modes), dtype=bool)
    heights = estimate.log_density(peaks.modes)
    found = peaks.are_parted(heights, level)
    found[np.argsort(heights, kind="stable")[-1]] = True
    return found


def find_modes(estimate: Density, level: float | None = None) -> Array:
    """Of shape (n_modes, n_features). With a level, only the significant ones."""
    peaks = all_modes(estimate)
    return peaks.modes[are_significant(estimate, peaks, level)]


def find_antimodes(estimate: Density, level: float | None = None) -> Array:
    peaks = UnivariateModes(estimate, "antimodes")
    if level is None:
        return peaks.antimodes
    return peaks.lowest_between(peaks.modes[are_significant(estimate, peaks, level)])


def describe_all_modes(estimate: Density, level: float) -> dict[str, Array]:
    peaks = all_modes(estimate)
    modes = peaks.modes
    basins = peaks.basins()
    is_real = are_significant(estimate, peaks, level)
    table = {
        "location": np.fromiter(modes, object, len(modes)),
        "density": estimate.derivative(modes, 0),
        "mass": basins.pop("mass"),
        "significant": is_real,
    }
    if isinstance(peaks, MultivariateModes):
        return table
    valleys = peaks.lowest_between(modes[is_real])
    places = intervals_around(estimate, modes[:, 0], valleys, level, are_peaks=True)
    return table | {"location": modes[:, 0]} | basins | places


def describe_valleys(estimate: Density, level: float) -> dict[str, Array]:
    peaks = UnivariateModes(estimate, "describe_antimodes")
    modes = peaks.modes[are_significant(estimate, peaks, level)]
    x = peaks.lowest_between(modes)
    densities = estimate.derivative(x[:, None], 0) if len(x) else x
    places = intervals_around(estimate, x, modes[:, 0], level, are_peaks=False)
    return {"location": x, "density": densities} | places


def find_inflection_points(estimate: Density, level: float | None) -> Array:
    line = estimate.as_univariate("inflection_points")
    x, falling = line.sign_changes(2, "inflection_points")
    if level is None or not len(x):
        return x
    # The slope is greatest where the curvature falls through 0.
    slopes = line.derivative(x[:, None], 1)
    level = 1 - (1 - level) / 4  # a change of either kind is a finding, even on its own
    found = [
        confirmed(
            line,
            2,
            level,
            x,
            x[falling == falls],
            (slopes if falls else -slopes)[falling == falls],
            falls,
        )
        for falls in (True, False)
    ]
    return np.sort(np.concatenate(found))


class UnivariateModes:
    """From one scan of the slope. `method` is what errors call the request."""

    def __init__(self, estimate: Density, method: str = "modes") -> None:
        self._estimate = estimate.as_univariate(method)
        self._boundary = estimate.sample.boundary
        locations, falling = self._estimate.sign_changes(1, method)
        # An antimode needs a mode on each side.
        is_between = np.maximum.accumulate(falling)
        is_between &= np.maximum.accumulate(falling[::-1])[::-1]
        self.modes = locations[falling, None]
        self.antimodes = locations[~falling & (is_between | self._boundary.is_periodic)]

    def lowest_between(self, modes: Array) -> Array:
        """The lowest antimode from each of some modes to the next."""
        gaps = np.searchsorted(modes[:, 0], self.antimodes)
        order = np.argsort(self._depths(), kind="stable")
        if self._boundary.is_periodic:
            gaps %= max(len(modes), 1)
        else:
            order = order[(gaps[order] > 0) & (gaps[order] < len(modes))]
        lowest = order[np.unique(gaps[order], return_index=True)[1]]
        return self.antimodes[np.sort(lowest)]

    def basins(self) -> dict[str, Array]:
        """The ends of the stretch that belongs to each mode, and its mass."""
        estimate = self._estimate
        modes = self.modes
        antimodes = self.antimodes
        boundary = self._boundary
        if boundary.is_periodic and len(antimodes):
            following = np.searchsorted(antimodes, modes[:, 0])
            low = antimodes[following - 1]
            high = antimodes[following % len(antimodes)]
            mass = estimate.cdf(high) - estimate.cdf(low) + (high <= low)
            return {"low": low, "high": high, "mass": mass}
        inner = estimate.cdf(antimodes) if len(antimodes) else antimodes
        ends = np.r_[boundary.low, antimodes, boundary.high]
        some = slice(len(modes))
        mass = np.diff(np.r_[0, inner, 1])
        return {"low": ends[:-1][some], "high": ends[1:][some], "mass": mass[some]}

    def are_parted(self, heights: Array, level: float) -> Array:
        """Whether each mode is the highest between two confirmed valleys."""
        x = self.modes[:, 0]
        turns = np.sort(np.append(x, self.antimodes))
        valleys = confirmed(
            self._estimate, 1, level, turns, self.antimodes, -self._depths()
        )
        basins = np.searchsorted(valleys, x)
        if self._boundary.is_periodic:
            basins %= max(len(valleys), 1)
        order = np.argsort(heights, kind="stable")[::-1]
        found = np.zeros(len(x), dtype=bool)
        found[order[np.unique(basins[order], return_index=True)[1]]] = True
        return found

    def _depths(self) -> Array:
        X = self.antimodes[:, None]
        return self._estimate.log_density(X) if len(X) else np.zeros(0)


_MOST_STARTS = 4000  # rows; in more, a mode that none of these is near has no weight
_MOST_ASCENTS = 2000  # by mean shift from every row, which then takes about a second
_MOST_NODES = 1000  # rows, which only have to trace the ridges


class MultivariateModes:
    def __init__(self, estimate: Density) -> None:
        if estimate.kernel.is_compact:
            raise ValueError(
                "With several features, modes are found by Gaussian mean shift. Use "
                f"kernel='gaussian' in place of {estimate.kernel.name!r}."
            )
        self._estimate = estimate
        starts = estimate.sample.rows.sorted
        # Two features are on a grid, where a path costs the same for any rows.
        is_plain = estimate.shared_bandwidth is not None
        if is_plain and (estimate.n_features == 2 or len(starts) <= _MOST_ASCENTS):
            self.modes, reached = climb(estimate, starts.X)
        else:
            starts = thinned(starts, _MOST_STARTS)
            tops, top_of_row = quick_shift(estimate, starts.X)
            self.modes, mode_of_top = climb(estimate, tops)
            reached = mode_of_top[top_of_row]
        self._masses = np.bincount(reached, starts.weights, len(self.modes))

    def basins(self) -> dict[str, Array]:
        """The weight of the rows that climb to each mode."""
        return {"mass": self._masses}

    def are_parted(self, heights: Array, level: float) -> Array:
        """Whether each mode is the highest of those that no real valley parts."""
        estimate = self._estimate
        draws = observed_rows(estimate.sample)
        whitened = Points(
            round_coordinates(estimate, draws.X), draws.weights, draws.own
        )

        def least_drops(X: Array) -> Array:
            coordinates = round_coordinates(estimate, X)
            execution = estimate.execution
            counts = heights_and_counts(whitened, 1.0, coordinates, execution)[1]
            return least_drop(counts, draws.effective_size, level)

        is_parted = np.zeros(len(self.modes), dtype=bool)
        order = np.argsort(heights, kind="stable")[::-1]
        has_enough_rows = np.isfinite(least_drops(self.modes[order]))
        tested = order[has_enough_rows | (order == order[0])]
        if len(tested) == 1:
            return is_parted

        # The graph's first nodes are the modes.
        nodes = np.concatenate([self.modes[tested], thinned(draws, _MOST_NODES).X])
        modes = slice(len(tested))
        coordinates = round_coordinates(estimate, nodes)
        distances = cdist(coordinates, coordinates)
        # With many features, the ridge from mode to mode runs where no row is.
        edges = np.c_[
            neighbour_edges(distances), neighbour_edges(distances[modes, modes])
        ]
        starts, ends = nodes[edges]
        middles = starts + estimate.support.differences(ends, starts) / 2
        places = np.concatenate([nodes, estimate.support.clip(middles)])
        at_nodes, at_middles = np.split(estimate.valley_heights(places), [len(nodes)])
        peaks = real_peaks(at_nodes, least_drops(nodes), edges, at_middles)
        is_parted[tested[np.unique(peaks[modes], return_index=True)[1]]] = True
        return is_parted


Modes: TypeAlias = UnivariateModes | MultivariateModes
