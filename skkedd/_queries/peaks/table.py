"""The modes of an estimate with several features, and the valleys between them."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ..._arrays import chunks
from ..._data.sample import Sample
from ..._model.adaptive import AdaptiveEstimate
from ..._model.plain import Estimate
from ..._typing import Array
from .ascent import ascend, ascend_to_modes
from .mean_shift import check_gaussian, mean_shift
from .merge_tree import least_drop, neighbour_edges, real_peaks

_SPAN = np.sqrt(3)  # the outer nodes of three-point Gauss-Hermite quadrature
_MOST_NODES = 1000  # rows, which only have to trace the ridges and weigh the basins


class TablePeaks:
    def __init__(self, estimate: Estimate) -> None:
        check_gaussian(estimate)
        self._estimate = estimate
        self._reached = None
        is_plain = type(estimate) is Estimate and estimate.factor is None
        if is_plain and not estimate.sample.bounded:
            self.modes, self._reached = mean_shift(
                estimate, estimate.sample.rows.sorted.X
            )
        else:
            self.modes = ascend_to_modes(estimate)

    def basins(self) -> dict[str, Array]:
        """The weight of the rows that climb to each mode."""
        estimate = self._estimate
        reached = self._reached
        weights = estimate.sample.rows.sorted.weights
        if reached is None:
            X, weights = _nodes(estimate.sample)
            ends = _coordinates(estimate, ascend(estimate, X))
            reached = KDTree(_coordinates(estimate, self.modes)).query(ends)[1]
        return {"mass": np.bincount(reached, weights, len(self.modes))}

    def are_parted(self, heights: Array, level: float) -> Array:
        estimate = self._estimate
        modes = self.modes
        sample = estimate.sample
        found = np.zeros(len(modes), dtype=bool)
        dispersion = sample.row_dispersion

        def drops(X: Array) -> Array:
            counts = _effective_counts(estimate, X) / dispersion
            return least_drop(counts, sample.n / dispersion, level)

        order = np.argsort(heights, kind="stable")[::-1]
        is_tested = np.isfinite(drops(modes[order])) | (order == order[0])
        if len(tested := order[is_tested]) == 1:
            return found
        X = np.concatenate([modes[tested], _nodes(sample)[0]])
        some = slice(len(tested))
        distances = cdist(*[_coordinates(estimate, X)] * 2)
        # With many features, the ridge from mode to mode runs where no row is.
        edges = np.c_[
            neighbour_edges(distances), neighbour_edges(distances[some, some])
        ]
        middles = X[edges[0]] + sample.differences(X[edges[1]], X[edges[0]]) / 2
        found_heights = _mean_heights(
            estimate, np.concatenate([X, sample.clip(middles)])
        )
        nodes, passes = np.split(found_heights, [len(X)])
        peaks = real_peaks(nodes, drops(X), edges, passes)
        found[tested[np.unique(peaks[some], return_index=True)[1]]] = True
        return found


def _mean_heights(estimate: Estimate, X: Array) -> Array:
    """The log of the density's mean under a kernel, which adds no valley of its own.

    Varying kernels do, and so does dividing by a transformation's stretch at the
    kernel's centre alone. So this uses the typical kernel, and the stretch across it.
    """
    if not isinstance(estimate, AdaptiveEstimate):
        return estimate.log_density(X)
    typical = estimate.parts[0]
    rows = estimate.sample.rows
    rows = rows.moved(estimate.forward(rows.X))
    plain = replace(typical, sample=replace(typical.sample, rows=rows))
    Y = typical.sample.clip(estimate.forward(X))
    span = _SPAN * typical.h
    across = (estimate.inverse(Y + span) - estimate.inverse(Y - span)) / (2 * _SPAN)
    at_centre = np.linalg.norm(estimate.kernel_roots(X), axis=2)
    return plain.log_density(Y) - np.log(np.maximum(across, at_centre)).sum(axis=1)


def _effective_counts(estimate: Estimate, modes: Array) -> Array:
    """Kish's effective number of the observations under a kernel at each mode."""
    points = estimate.sample.rows.sorted
    counts = []
    rows = _coordinates(estimate, points.X)
    centres = _coordinates(estimate, modes)
    for part in chunks(len(modes), max(2**20 // len(rows), 1)):
        squares = cdist(centres[part], rows, "sqeuclidean")
        terms = np.exp((squares.min(axis=1, keepdims=True) - squares) / 2)
        spread = terms**2 @ (points.weights * points.own)
        counts.append((terms @ points.weights) ** 2 / spread)
    return np.concatenate(counts)


def _nodes(sample: Sample) -> tuple[Array, Array]:
    points = sample.rows.sorted
    if len(points) <= _MOST_NODES:
        return points.X, points.weights
    index, counts = np.unique(
        points.index_at_equal_steps(_MOST_NODES), return_counts=True
    )
    return points.X[index], counts / _MOST_NODES


def _coordinates(estimate: Estimate, X: Array) -> Array:
    """Those of the kernel, with each periodic feature bent into a circle."""
    coordinates = estimate.kernel_coordinates(X)
    for k, boundary in estimate.sample.bounded:
        if boundary.is_periodic:
            radius = (boundary.high - boundary.low) / (2 * np.pi * estimate.h[k])
            angle = coordinates[:, k] / radius
            coordinates[:, k] = radius * np.cos(angle)
            coordinates = np.c_[coordinates, radius * np.sin(angle)]
    return coordinates
