"""The modes of an estimate with several features, and the valleys between them."""

import numpy as np
from scipy.spatial.distance import cdist

from ..._data.points import Table
from ..._data.repeats import independent_rows
from ..._data.thinning import thinned
from ..._model.density import Density
from ..._typing import Array
from .ascent import climb, quick_shift, round_coordinates
from .counts import heights_and_counts
from .merge_tree import least_drop, neighbour_edges, real_peaks

_MOST_STARTS = 4000  # rows; in more, a mode that none of these is near has no weight
_MOST_ASCENTS = 2000  # by mean shift from every row, which then takes about a second
_MOST_NODES = 1000  # rows, which only have to trace the ridges


class TablePeaks:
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
        draws = independent_rows(estimate.sample)
        whitened = Table(round_coordinates(estimate, draws.X), draws.weights, draws.own)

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
