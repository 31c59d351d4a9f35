"""Sums of piecewise polynomials over one feature, from running sums of powers.

Nothing is approximated. Powers are taken about the centre of a cell as narrow as the
kernel, which keeps their digits (Langrené and Warin 2019).
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import comb

from ..._core.arrays import ScaledSums, chunks, dot, run_starts
from ..._core.typing import Array
from ..._data.points import SortedPoints
from ...kernels._profiles import PiecewiseProfile, Profile
from .exact import ExactSums


class RunningSums:
    def __init__(self, direct: ExactSums) -> None:
        self._direct = direct

    def at(self, x: Array, h: float, profiles: Sequence[Profile]) -> ScaledSums:
        result = ScaledSums.zeros(len(x), len(profiles))
        order = np.argsort(x)
        for column, profile in zip(result.mantissas.T, profiles, strict=True):
            assert isinstance(profile, PiecewiseProfile)
            sources = self._direct.sources(profile, h)
            # Sorted queries come in batches that each touch only a stretch of points.
            for rows in (order[part] for part in chunks(len(x))):
                starts, stops = sources.within(x[rows[[0, -1]]], profile.reach * h)
                if len(stretch := sources.take(slice(starts[0], stops[1]))):
                    column[rows] = _sum_stretch(stretch, x[rows], h, profile)
        return result

    def over_pairs(self, profile: Profile, h: float) -> float:
        points = self._direct.points
        return dot(points.weights, self.at(points.x, h, [profile]).mantissas[:, 0])


def _sum_stretch(
    points: SortedPoints, x: Array, h: float, profile: PiecewiseProfile
) -> Array:
    """The sum at each sorted x, over points that include all in its reach."""
    width = math.ldexp(1.0, math.floor(math.log2(h)))  # dividing by it is exact
    cell_starts = np.concatenate(
        [
            run_starts(np.floor(points.x[part] / width)) + part.start
            for part in chunks(len(points))
        ]
    )
    # Index ranges of the points at each piece, on the left and the right of a query.
    edges = {
        side: [_edge(points.x, x, h, side, u) for u in profile.breaks]
        for side in (1, -1)
    }
    cuts = np.unique(
        np.concatenate([cell_starts, *edges[1], *edges[-1], [len(points)]])
    )
    degree = max(len(piece.coefficients) for piece in profile.pieces)
    running = _running_powers(points, cuts, width, degree)  # (n_cuts, degree)
    cell_stops = np.append(cell_starts[1:], len(points))

    def powers(starts: Array, stops: Array) -> Array:
        return running[cuts.searchsorted(stops)] - running[cuts.searchsorted(starts)]

    values = profile.at_zero * powers(edges[1][0], edges[-1][0])[:, 0]
    for side in (1, -1):
        sign = side if profile.odd else 1
        for k, piece in enumerate(profile.pieces):
            starts, stops = edges[side][k : k + 2][::-side]
            taylor = _taylor_matrix(piece.coefficients, side * width / h)
            rows = np.flatnonzero(starts < stops)
            starts = starts[rows]
            # Each turn adds one cell of each query's range, by a Taylor expansion of
            # the piece about that cell's centre.
            while len(rows):
                ends = cell_stops[cell_stops.searchsorted(starts, side="right")]
                ends = np.minimum(ends, stops[rows])
                centre = (np.floor(points.x[starts] / width) + 0.5) * width
                v = piece.stop - side * (x[rows] - centre) / h
                expansion = np.vander(v, len(taylor), increasing=True) @ taylor
                sums = powers(starts, ends)[:, : len(taylor)]
                values[rows] += sign * np.einsum("ij,ij->i", expansion, sums)
                going_on = ends < stops[rows]
                rows = rows[going_on]
                starts = ends[going_on]
    return values


def _edge(sources: Array, x: Array, h: float, side: int, u: float) -> Array:
    """The index that parts sources within u bandwidths on one side from those beyond.

    A source on the edge must fall as it does in the exact sum, which compares the
    rounded (x - source) / h.
    """

    def is_before(index: Array) -> Array:
        scaled = (x - sources[index]) / h
        return scaled > u if side == 1 else scaled >= -u

    index = np.searchsorted(sources, x - side * u * h)
    while True:
        here = np.minimum(index, len(sources) - 1)
        previous = np.maximum(index - 1, 0)
        onward = (index < len(sources)) & is_before(here)
        back = (index > 0) & ~is_before(previous)
        if not (onward.any() or back.any()):
            return index
        index[onward] = np.searchsorted(sources, sources[here[onward]], side="right")
        index[back] = np.searchsorted(sources, sources[previous[back]], side="left")


def _running_powers(
    points: SortedPoints, cuts: Array, width: float, degree: int
) -> Array:
    """Weighted sums of powers of the offset in a cell, over the points before a cut."""
    sums = np.zeros((len(cuts), degree))
    for part in chunks(len(points)):
        first, last = cuts.searchsorted([part.start, part.stop])
        offset = points.x[part] / width
        offset -= np.floor(offset) + 0.5
        term = points.weights[part].copy()
        for k in range(degree):
            segments = np.add.reduceat(term, cuts[first:last] - part.start)
            sums[first + 1 : last + 1, k] = segments
            term *= offset
    return np.cumsum(sums, axis=0)


def _taylor_matrix(coefficients: Array, scale: float) -> Array:
    """M such that p(v + scale t) is the sum of v^i M[i, k] t^k."""
    size = len(coefficients)
    i, k = np.indices((size, size))
    return np.append(coefficients, np.zeros(size))[i + k] * comb(i + k, k) * scale**k
