"""Exact sums at queries on a line, each over the window of points that matter."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._arrays import CHUNK, batches, chunks
from ..._data.points import Points
from ..._typing import Array
from ...kernels._profiles import MIN_EXPONENT, GaussianProfile, Profile
from ..execution import TASK_SIZE, Execution
from ..scaled import ScaledSums


def _nearest(points: Points, x: Array, left_out: Array | None) -> Array:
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
    points: Points,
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
    lengths = np.ceil(
        2 ** np.where(octaves < 8, np.ceil(octaves), np.ceil(3 * octaves) / 3)
    )
    lengths = np.minimum(lengths.astype(np.intp), len(points))
    starts = np.minimum(starts, len(points) - lengths)
    execution.announce(len(x), lengths.sum() / max(len(x), 1))
    order = np.argsort(lengths, kind="stable")
    parts = [order[part] for part in batches(lengths[order], TASK_SIZE)]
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

    def take(self, rows: Array) -> "_Windows":
        return _Windows._make(f if f is None else f[rows] for f in self)


def _sum_windows(
    points: Points, windows: _Windows, h: float, profiles: Sequence[Profile]
) -> Array:
    sums = np.zeros((len(windows.x), len(profiles)))
    left_out = windows.left_out
    for length in np.unique(windows.lengths):
        alike = np.flatnonzero(windows.lengths == length)
        views = [sliding_window_view(v, length) for v in (points.x, points.weights)]
        for part in chunks(len(alike), max(CHUNK // length, 4)):
            rows = alike[part]
            starts = windows.starts[alike[part]]
            for columns in chunks(length, CHUNK // 4):
                x, weights = (view[starts, columns] for view in views)
                if left_out is not None:
                    own = left_out[rows] - starts - columns.start
                    hit = np.flatnonzero((own >= 0) & (own < weights.shape[1]))
                    weights[hit, own[hit]] -= points.own[left_out[rows][hit]]
                gaps = windows.x[rows, None] - x
                sums[rows] += _sum_tile(
                    gaps, weights, h, profiles, windows.log_scale[rows]
                )
    return sums


def _sum_tile(
    gaps: Array, weights: Array, h: float, profiles: Sequence[Profile], log_scale: Array
) -> Array:
    gaussians = [p for p in profiles if isinstance(p, GaussianProfile)]
    if not gaussians:
        u = gaps / h
        return np.stack([np.einsum("ij,ij->i", p(u), weights) for p in profiles], 1)
    with np.errstate(over="ignore", invalid="ignore"):
        # Rounded as in `window_sums`, so that the nearest point gets exactly 0.
        exponent = np.square(gaps / (h * gaussians[0].width))
        exponent *= -0.5
        exponent -= log_scale[:, None]
        if not MIN_EXPONENT < exponent.min() <= exponent.max() <= 0:
            matters = exponent > MIN_EXPONENT
            # Only a point that is left out can be nearer than the nearest.
            exponent = np.fmin(np.where(matters, exponent, 0.0), 0.0)
            weights = weights * matters
            gaps = gaps * matters
        weights *= np.exp(exponent, out=exponent)
        factors = (np.broadcast_to(p.factor(gaps / h), gaps.shape) for p in gaussians)
        sums = [np.vecdot(factor, weights) for factor in factors]
        return np.stack(sums, axis=1)
