"""The modes of an estimate, their basins, and which of them are significant."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from .._arrays import chunks
from .._data.rows import Rows
from .._data.sample import Sample
from .._typing import Array
from .adaptive import AdaptiveEstimate
from .ascent import ascend, ascend_to_modes
from .core import Estimate
from .distribution import cdf
from .mean_shift import check_gaussian, mean_shift
from .merge_tree import least_drop, neighbour_edges, real_peaks
from .roots import crossings
from .valleys import bounded_intervals

_SPAN = np.sqrt(3)  # the outer nodes of three-point Gauss-Hermite quadrature
_MOST_NODES = 1000  # rows, which only have to trace the ridges and weigh the basins


def find_modes(estimate: Estimate, level: float | None = None) -> Array:
    """Of shape (n_modes, n_features). With a level, only the significant ones."""
    if level is not None:
        modes = find_modes(estimate)
        return modes[are_significant(estimate, modes, level)]
    if estimate.n_features == 1:
        locations, falling = crossings(estimate, 1, "modes")
        return locations[falling, None]
    check_gaussian(estimate)
    if _has_mean_shift(estimate):
        return mean_shift(estimate, estimate.sample.rows.sorted.X)[0]
    return ascend_to_modes(estimate)


def _has_mean_shift(estimate: Estimate) -> bool:
    is_plain = type(estimate) is Estimate and estimate.factor is None
    return is_plain and not estimate.sample.bounded


def find_antimodes(estimate: Estimate, level: float | None = None) -> Array:
    if level is not None:
        antimodes = find_antimodes(estimate)
        return lowest_between(estimate, find_modes(estimate, level), antimodes)
    locations, falling = crossings(estimate, 1, "antimodes")
    if estimate.sample.boundary.is_periodic:
        return locations[~falling]
    is_after = np.maximum.accumulate(falling)
    return locations[is_after & np.maximum.accumulate(falling[::-1])[::-1] & ~falling]


def lowest_between(estimate: Estimate, modes: Array, antimodes: Array) -> Array:
    """The lowest antimode from each of some modes to the next."""
    gaps = np.searchsorted(modes[:, 0], antimodes)
    if estimate.sample.boundary.is_periodic:
        gaps %= max(len(modes), 1)
    else:
        antimodes, gaps = (
            a[(gaps > 0) & (gaps < len(modes))] for a in (antimodes, gaps)
        )
    order = np.argsort(_heights(estimate, antimodes[:, None]), kind="stable")
    return np.sort(antimodes[order[np.unique(gaps[order], return_index=True)[1]]])


def are_significant(estimate: Estimate, modes: Array, level: float) -> Array:
    """Whether a real valley parts each mode from every higher one."""
    if len(modes) < 2:
        return np.ones(len(modes), dtype=bool)
    test = _on_a_line if estimate.n_features == 1 else _on_a_graph
    heights = estimate.log_density(modes)
    found = test(estimate, modes, heights, level)
    found[np.argsort(heights, kind="stable")[-1]] = True
    return found


def describe(estimate: Estimate, level: float) -> dict[str, Array]:
    modes, is_line = find_modes(estimate), estimate.n_features == 1
    basins = (_intervals if is_line else _shares)(estimate, modes)
    return {
        "location": modes[:, 0] if is_line else np.fromiter(modes, object, len(modes)),
        "density": estimate.derivative(modes, 0),
        "mass": basins.pop("mass"),
        "significant": are_significant(estimate, modes, level),
    } | basins


def _heights(estimate: Estimate, X: Array) -> Array:
    return estimate.log_density(X) if len(X) else np.zeros(0)


def _intervals(estimate: Estimate, modes: Array) -> dict[str, Array]:
    antimodes, boundary = find_antimodes(estimate), estimate.sample.boundary
    if boundary.is_periodic and len(antimodes):
        following = np.searchsorted(antimodes, modes[:, 0])
        low, high = antimodes[following - 1], antimodes[following % len(antimodes)]
        mass = cdf(estimate, high) - cdf(estimate, low) + (high <= low)
        return {"low": low, "high": high, "mass": mass}
    inner = cdf(estimate, antimodes) if len(antimodes) else antimodes
    ends, some = np.r_[boundary.low, antimodes, boundary.high], slice(len(modes))
    mass = np.diff(np.r_[0, inner, 1])
    return {"low": ends[:-1][some], "high": ends[1:][some], "mass": mass[some]}


def _shares(estimate: Estimate, modes: Array) -> dict[str, Array]:
    """The weight of the rows that climb to each mode."""
    points = estimate.sample.rows.sorted
    if _has_mean_shift(estimate):
        reached, weights = mean_shift(estimate, points.X)[1], points.weights
    else:
        X, weights = _nodes(estimate.sample)
        ends = _coordinates(estimate, ascend(estimate, X))
        reached = KDTree(_coordinates(estimate, modes)).query(ends)[1]
    return {"mass": np.bincount(reached, weights, len(modes))}


def _on_a_line(estimate: Estimate, modes: Array, heights: Array, level: float) -> Array:
    x, antimodes = modes[:, 0], find_antimodes(estimate)
    rank = np.argsort(np.argsort(heights, kind="stable"))
    depths, boundary = _heights(estimate, antimodes[:, None]), estimate.sample.boundary
    tested = np.arange(len(x))
    if boundary.is_periodic:
        turns = (boundary.high - boundary.low) * np.arange(-1, 2)
        tested = tested + len(x)
        x, antimodes = (np.add.outer(turns, a).ravel() for a in (x, antimodes))
        rank, depths = np.tile(rank, 3), np.tile(depths, 3)
    forward = bounded_intervals(estimate.sample, level)
    backward = forward.mirrored()

    def deepest(low: float, high: float) -> float:
        is_between = (low < antimodes) & (antimodes < high)
        return antimodes[is_between][depths[is_between].argmin()]

    def is_parted(k: int) -> bool:
        higher = x[rank > rank[k]]
        left, right = higher[higher < x[k]][-1:], higher[higher > x[k]][:1]
        start = deepest(left[0], x[k]) if len(left) else -np.inf
        end = deepest(x[k], right[0]) if len(right) else np.inf
        return all(forward.show_valley(other, x[k], end) for other in left) and all(
            backward.show_valley(-other, -x[k], -start) for other in right
        )

    return np.array([is_parted(k) for k in tested.tolist()])


def _on_a_graph(
    estimate: Estimate, modes: Array, heights: Array, level: float
) -> Array:
    sample, found = estimate.sample, np.zeros(len(modes), dtype=bool)
    dispersion = row_dispersion(sample)

    def drops(X: Array) -> Array:
        counts = _effective_counts(estimate, X) / dispersion
        return least_drop(counts, sample.n / dispersion, level)

    order = np.argsort(heights, kind="stable")[::-1]
    is_tested = np.isfinite(drops(modes[order])) | (order == order[0])
    if len(tested := order[is_tested]) == 1:
        return found
    X, some = np.concatenate([modes[tested], _nodes(sample)[0]]), slice(len(tested))
    distances = cdist(*[_coordinates(estimate, X)] * 2)
    # With many features, the ridge from mode to mode runs where no row is.
    edges = np.c_[neighbour_edges(distances), neighbour_edges(distances[some, some])]
    middles = X[edges[0]] + sample.differences(X[edges[1]], X[edges[0]]) / 2
    found_heights = _mean_heights(estimate, np.concatenate([X, sample.clip(middles)]))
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
    typical, rows = estimate.parts[0], estimate.sample.rows
    rows = Rows(estimate.forward(rows.X), rows.weights, rows.counted)
    plain = replace(typical, sample=replace(typical.sample, rows=rows))
    Y, span = typical.sample.clip(estimate.forward(X)), _SPAN * typical.h
    across = (estimate.inverse(Y + span) - estimate.inverse(Y - span)) / (2 * _SPAN)
    at_centre = np.linalg.norm(estimate.kernel_roots(X), axis=2)
    return plain.log_density(Y) - np.log(np.maximum(across, at_centre)).sum(axis=1)


def row_dispersion(sample: Sample) -> float:
    """How much repeated rows inflate a variance. They show in every column."""
    rows = sample.rows.sorted
    if np.all(rows.weights <= rows.own) and len(np.unique(rows.X, axis=0)) == len(rows):
        return 1.0
    varying = np.flatnonzero(np.ptp(sample.rows.extent, axis=0)).tolist()
    return min((sample.column(k).ties.dispersion for k in varying), default=1.0)


def _effective_counts(estimate: Estimate, modes: Array) -> Array:
    """Kish's effective number of the observations under a kernel at each mode."""
    points, counts = estimate.sample.rows.sorted, []
    rows, centres = _coordinates(estimate, points.X), _coordinates(estimate, modes)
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
    levels = (np.arange(_MOST_NODES) + 0.5) / _MOST_NODES
    index, counts = np.unique(points.index_at(levels), return_counts=True)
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
