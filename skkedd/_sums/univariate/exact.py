"""Sums over one feature, term by term: correct to rounding, in quadratic time."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._core.arrays import (
    CHUNK,
    TILE_SIZE,
    ScaledSums,
    chunks,
    dot,
    short_buffers,
)
from ..._core.typing import Array
from ..._data.boundary import Boundary, Mirrored
from ..._data.points import Points, SortedPoints, is_uniform
from ...kernels._gaussian import MIN_EXPONENT, GaussianProfile
from ...kernels._profiles import Profile
from ..execution import SUMS_PER_SEARCH, Execution, task_slices

# With one feature a term is cheap, so other threads need longer calls to run beside.
_TILE_SIZE = 2 * TILE_SIZE
# A Gaussian reaches most of so few points, and finding the others would save no time.
_FEW_POINTS = 1000
_IN_CACHE = 2**14  # terms, whose arrays are reused and need no fresh memory


class ExactSums:
    def __init__(
        self, points: SortedPoints, boundary: Boundary, execution: Execution
    ) -> None:
        self.points = points
        self._boundary = boundary
        self._execution = execution
        self._mirrors: dict[float, Mirrored] = {}
        self._sides: dict[float, list[ExactSums]] = {}

    def sources(self, profile: Profile, h: float) -> SortedPoints:
        """The points, and those of their images that the profile can reach."""
        if not self._boundary.is_bounded:
            return self.points
        return self._mirrored(image_margin(profile, h)).points

    def at(self, x: Array, h: float, profiles: Sequence[Profile]) -> ScaledSums:
        sources = self.points
        if self._boundary.is_bounded:
            sources = self.sources(max(profiles, key=lambda p: p.reach), h)
        if len(sources) > _FEW_POINTS or not isinstance(profiles[0], GaussianProfile):
            return window_sums(sources, x, h, profiles, self._execution)
        tiles = list(chunks(len(x), _TILE_SIZE // len(sources)))
        if len(tiles) < 2:
            return _sum_over_all(sources, x, h, profiles)
        tasks = [(sources, x[tile], h, profiles) for tile in tiles]
        parts = self._execution.map(_sum_over_all, tasks)
        return ScaledSums.assembled((len(x), len(profiles)), tiles, parts)

    def over_pairs(self, profile: Profile, h: float) -> float:
        if self._boundary.is_bounded:
            if (margin := image_margin(profile, h)) not in self._sides:
                mirrored = self._mirrored(margin)
                self._sides[margin] = [
                    ExactSums(points, Boundary(), self._execution)
                    for points in (mirrored.points, mirrored.images)
                ]
            both, images = (side.over_pairs(profile, h) for side in self._sides[margin])
            # Points pair with points and with images, but images not with each other.
            return (both - images + self._among_points(profile, h)) / 2
        return self._among_points(profile, h)

    def over_pairs_at_each(self, profile: Profile, h: Array) -> Array:
        if self._boundary.is_bounded or len(self._distinct) > MAX_LISTED_POINTS:
            return np.array([self.over_pairs(profile, each) for each in h.tolist()])
        return self._pair_list.sums(profile, h)

    def leave_one_out(
        self, profiles: Sequence[Profile], h: float, rows: Array
    ) -> ScaledSums:
        """The sums at some of the points, each without one observation of its own."""
        profile = profiles[-1]
        sources = self.sources(profile, h)
        x = self.points.x[rows]
        if self._boundary.is_bounded:
            rows = rows + self._mirrored(image_margin(profile, h)).originals.start
        return window_sums(sources, x, h, profiles, self._execution, rows)

    def cumulative_at(
        self, x: Array, h: float, tail: Profile, sums: QuerySums
    ) -> Array:
        """The weight from the lower bound to x, and the tails as `sums` has them."""
        low = self._boundary.low
        sources = self.sources(tail, h)
        ends = np.append(x, low) if np.isfinite(low) else x
        values = sums.at(ends, h, [tail]).values()[:, 0]
        for side in ("left", "right"):
            values += sources.weight_before(np.searchsorted(sources.x, ends, side)) / 2
        return values[: len(x)] - values[len(x) :].sum()

    def _among_points(self, profile: Profile, h: float) -> float:
        if len(self._distinct) <= MAX_LISTED_POINTS:
            return self._pair_list.sum(profile, h)
        return tiled_pair_sum(self._distinct, profile, h, self._execution)

    def _mirrored(self, margin: float) -> Mirrored:
        if margin not in self._mirrors:
            self._mirrors[margin] = self._boundary.mirror(self.points, margin)
        return self._mirrors[margin]

    @cached_property
    def _distinct(self) -> SortedPoints:
        return self.points.merged()

    @cached_property
    def _pair_list(self) -> PairList:
        return PairList(self._distinct)


class QuerySums(Protocol):
    def at(self, x: Array, h: float, profiles: Sequence[Profile]) -> ScaledSums:
        """Sum each profile at each x. An answer that is not trusted is NaN."""


def image_margin(profile: Profile, h: float) -> float:
    """How far mirror images must go: a power of two, so that a search shares them.

    A function of unlimited reach gets 40 bandwidths. Finite differences and scans for
    roots look up to 3 beyond a bound.
    """
    return 2.0 ** math.ceil(math.log2((min(profile.reach, 40) + 3) * h))


# --------------------------------------------------------------------------------------
# Sums over all pairs of points.


# Up to this many points, the list of pairs is a single block of at most 2 MB.
MAX_LISTED_POINTS = 724
# In bandwidths: over a strip this short, expanded squares lose under 1e-14 of a term.
_TIGHT = 8.0
_FAR = 18.0  # exp(-_FAR^2) is nothing to a sum, yet no slow subnormal float
_IS_LATER = np.triu(np.ones((math.isqrt(_TILE_SIZE),) * 2, dtype=bool), 1)


class PairList:
    """The sorted distances of all pairs, so that each sum is one short product."""

    def __init__(self, points: SortedPoints) -> None:
        first, second = np.triu_indices(len(points), 1)
        distances = (points.x[second] - points.x[first])[:, None]
        weights = np.broadcast_to(points.weights[0] ** 2, len(distances))
        if not is_uniform(points.weights):
            weights = points.weights[first] * points.weights[second]
        self._pairs = Points(distances, weights, weights).in_order()
        self._diagonal = points.diagonal

    def sums(self, profile: Profile, h: Array) -> Array:
        """As `sum`, at each of some bandwidths."""
        distances = self._pairs.x
        weights = np.ascontiguousarray(self._pairs.weights)
        totals = np.empty(len(h))
        for part in chunks(len(h), _IN_CACHE // max(len(distances), 1) + 1):
            count = distances.searchsorted(profile.reach * h[part].max())
            terms = profile.at_distances(
                np.einsum("i,j", 1 / h[part], distances[:count])
            )
            totals[part] = np.einsum("ij,j->i", terms, weights[:count])
        return self._diagonal * profile.at_zero + 2 * totals

    def sum(self, profile: Profile, h: float) -> float:
        distances = self._pairs.x
        weights = self._pairs.weights
        count = int(distances.searchsorted(profile.reach * h * (1 + 1e-12), "right"))
        return self._diagonal * profile.at_zero + 2 * sum(
            dot(weights[part], profile.at_distances(distances[part], h))
            for part in chunks(count, CHUNK // 4)
        )


def tiled_pair_sum(
    points: SortedPoints, profile: Profile, h: float, execution: Execution
) -> float:
    """Sum over the pairs in reach, in tiles of some points by their next neighbours."""
    n = len(points)
    n_later = np.arange(n)[::-1]  # for each point, the later ones in its reach
    if math.isfinite(profile.reach):
        n_later = points.within(points.x, profile.reach * h)[1] - np.arange(1, n + 1)
    execution.announce(n, n_later.mean(), SUMS_PER_SEARCH)

    # Past the last point come copies of it, without weight, so that tiles are whole.
    x = np.append(points.x, np.full(n_later.max(), points.x[-1]))
    weights = np.append(points.weights, np.zeros(n_later.max()))
    parts = task_slices(n_later)
    tasks = [(x[k.start :], weights[k.start :], n_later[k], profile, h) for k in parts]
    others = math.fsum(execution.map(_sum_strips, tasks))
    return points.diagonal * profile.at_zero + 2 * others


def _strips(n_later: Array) -> list[tuple[slice, int]]:
    """Runs of points that fill a tile, each with the most partners that any has."""
    strips = []
    start = 0
    while start < len(n_later):
        longest = _TILE_SIZE // max(n_later[start], 16) + 1
        n_lags = np.maximum.accumulate(n_later[start : start + longest])
        sizes = n_lags * np.arange(1, len(n_lags) + 1)
        n_rows = max(int(sizes.searchsorted(_TILE_SIZE, "right")), 1)
        strips.append((slice(start, start + n_rows), int(n_lags[n_rows - 1])))
        start += n_rows
    return strips


@short_buffers()
def _sum_strips(
    x: Array,
    weights: Array,
    n_later: Array,
    profile: Profile,
    h: float,
) -> float:
    total = 0.0
    for rows, n_lags in _strips(n_later):
        n_rows = rows.stop - rows.start
        if isinstance(profile, GaussianProfile) and profile.has_short_form:
            is_tight = x[rows.stop - 1] - x[rows.start] <= _TIGHT * h
            if is_tight and 2 * n_rows <= n_lags:
                near = slice(rows.start, rows.stop + n_lags)
                total += _gaussian_strip(x[near], weights[near], n_rows, profile, h)
                continue
        # (n_rows, n_lags): the points that follow each, as views
        partners = _windows(x, n_lags)[1:][rows]
        partner_weights = _windows(weights, n_lags)[1:][rows]
        terms = profile.at_distances(partners - x[rows, None], h)
        by_row = np.einsum("ij,ij->i", terms, partner_weights)
        total += dot(by_row, weights[rows])
    return total


def _gaussian_strip(
    x: Array, weights: Array, n_rows: int, profile: GaussianProfile, h: float
) -> float:
    """The sum over the pairs of the first `n_rows` points with all later points.

    The exponent -(a - b)^2 = -a^2 + 2ab - b^2 is a matrix product, and the profile is
    a polynomial in it times its exponential. That takes two thirds of the usual time.
    """
    b = ((x - x[n_rows // 2]) / (math.sqrt(2) * profile.width * h)).clip(max=_FAR)
    right = np.array([np.ones(len(b)), b, b * b])  # (3, n_points)
    left = right[::-1, :n_rows].T * [-1, 2, -1]  # (n_rows, 3)
    exponent = left @ right  # (n_rows, n_points)
    terms = np.exp(exponent)
    terms[:, :n_rows] *= _IS_LATER[:n_rows, :n_rows]
    total = 0.0
    for power, coefficient in enumerate(profile.in_exponent):
        if power:
            terms *= exponent
        total += coefficient * np.dot(np.dot(terms, weights), weights[:n_rows])
    return total


def _windows(values: Array, length: int) -> Array:
    """As numpy's sliding_window_view, which takes ten times as long to call."""
    shape = len(values) - length + 1, length
    return np.ndarray(shape, float, values, strides=2 * values.strides)


# --------------------------------------------------------------------------------------
# Sums at queries, over all points or over the window of those that matter.


def _sum_over_all(
    points: SortedPoints, x: Array, h: float, profiles: Sequence[Any]
) -> ScaledSums:
    """For the profiles of a Gaussian."""
    result = ScaledSums.zeros(len(x), len(profiles))
    weights = np.ascontiguousarray(points.weights)
    with np.errstate(over="ignore", invalid="ignore"), short_buffers():
        for rows in chunks(len(x), _IN_CACHE // len(points)):
            u = np.subtract.outer(x[rows], points.x)  # (n_queries, n_points)
            u *= 1 / h
            terms = np.square(u)
            terms *= -0.5 / profiles[0].width ** 2
            result.log_scale[rows] = terms.max(axis=1)
            terms -= result.log_scale[rows, None]
            if not terms.min() > MIN_EXPONENT:
                is_nothing = ~(terms > MIN_EXPONENT)
                u[is_nothing] = 0
                terms[is_nothing] = -np.inf
            np.exp(terms, out=terms)
            for k, each in enumerate(profiles):
                result.mantissas[rows, k] = np.vecdot(each.factor(u) * terms, weights)
    return result


def _nearest(points: SortedPoints, x: Array, left_out: Array | None) -> Array:
    """The index of the nearest point that keeps some weight."""
    last = len(points) - 1
    if left_out is None:
        right = np.minimum(np.searchsorted(points.x, x), last)
        left = np.maximum(right - 1, 0)
    else:
        step = points.weights[left_out] <= points.own[left_out]
        left = np.where(left_out > 0, left_out - step, left_out + step)
        right = np.where(left_out < last, left_out + step, left_out - step)
    closer = np.abs(x - points.x[left]) <= np.abs(x - points.x[right])
    return np.where(closer, left, right)


def window_sums(
    points: SortedPoints,
    x: Array,
    h: float,
    profiles: Sequence[Profile],
    execution: Execution,
    left_out: Array | None = None,
) -> ScaledSums:
    """`left_out` has the indices of queries that are points, to omit their own."""
    result = ScaledSums.zeros(len(x), len(profiles))
    reach = max(profile.reach for profile in profiles)
    if isinstance(profiles[0], GaussianProfile):
        # Far from the data, a term is negligible only relative to the nearest one.
        nearest = _nearest(points, x, left_out)
        spread = h * profiles[0].width
        gap = (x - points.x[nearest]) / spread
        with np.errstate(over="ignore"):
            result.log_scale[:] = -0.5 * np.square(gap)
        margin = (reach * h / spread) ** 2 - 2 * np.log(points.weights[nearest])
        starts, stops = points.within(x, spread * np.hypot(gap, np.sqrt(margin)))
    else:
        starts, stops = points.within(x, reach * h)

    # Queries with windows of similar length share a rectangular tile. Lengths are
    # rounded up to a power of 2, and from 256 on to a third of an octave.
    octaves = np.log2(np.maximum(stops - starts, 16))
    octaves = np.where(octaves < 8, np.ceil(octaves), np.ceil(3 * octaves) / 3)
    lengths = np.minimum(np.ceil(2**octaves).astype(np.intp), len(points))
    starts = np.minimum(starts, len(points) - lengths)
    execution.announce(len(x), lengths.sum() / max(len(x), 1))
    order = np.argsort(lengths, kind="stable")
    parts = [order[part] for part in task_slices(lengths[order])]
    windows = _Windows(x, starts, lengths, result.log_scale, left_out)
    tasks = [(points, windows.take(rows), h, profiles) for rows in parts]
    for rows, sums in zip(parts, execution.map(_sum_windows, tasks), strict=True):
        result.mantissas[rows] = sums
    return result


class _Windows(NamedTuple):
    x: Array
    starts: Array
    lengths: Array
    log_scale: Array
    left_out: Array | None

    def take(self, rows: Array) -> _Windows:
        return _Windows._make(f if f is None else f[rows] for f in self)


@short_buffers()
def _sum_windows(
    points: SortedPoints, windows: _Windows, h: float, profiles: Sequence[Profile]
) -> Array:
    sums = np.zeros((len(windows.x), len(profiles)))
    left_out = windows.left_out
    for length in np.unique(windows.lengths):
        alike = np.flatnonzero(windows.lengths == length)
        views = [sliding_window_view(v, length) for v in (points.x, points.weights)]
        for part in chunks(len(alike), max(_TILE_SIZE // length, 4)):
            rows = alike[part]
            starts = windows.starts[alike[part]]
            for columns in chunks(length, _TILE_SIZE // 4):
                gaps, weights = (view[starts, columns] for view in views)
                if left_out is not None:
                    own = left_out[rows] - starts - columns.start
                    hit = np.flatnonzero((own >= 0) & (own < weights.shape[1]))
                    weights[hit, own[hit]] -= points.own[left_out[rows][hit]]
                np.subtract(windows.x[rows, None], gaps, out=gaps)
                sums[rows] += _sum_tile(
                    gaps, weights, h, profiles, windows.log_scale[rows]
                )
    return sums


def _sum_tile(
    gaps: Array, weights: Array, h: float, profiles: Sequence[Profile], log_scale: Array
) -> Array:
    gaussians = [p for p in profiles if isinstance(p, GaussianProfile)]
    if not gaussians:
        u = np.divide(gaps, h, out=gaps)
        return np.stack([np.einsum("ij,ij->i", p(u), weights) for p in profiles], 1)
    with np.errstate(over="ignore", invalid="ignore"):
        # Rounded as in `window_sums`, so that the nearest point gets exactly 0.
        exponent = gaps / (h * gaussians[0].width)
        np.square(exponent, out=exponent)
        exponent *= -0.5
        exponent -= log_scale[:, None]
        if not MIN_EXPONENT < exponent.min(initial=0) <= exponent.max(initial=0) <= 0:
            matters = exponent > MIN_EXPONENT
            # Only a point that is left out can be nearer than the nearest.
            exponent = np.fmin(np.where(matters, exponent, 0.0), 0.0)
            weights *= matters
            gaps *= matters
        weights *= np.exp(exponent, out=exponent)
        sums = [
            np.einsum("ij,ij->i", p.factor(gaps / h), weights)
            if p.order
            else p.at_zero * np.einsum("ij->i", weights)
            for p in gaussians
        ]
        return np.stack(sums, axis=1)
