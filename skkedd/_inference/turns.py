"""Which sign changes of a derivative the data confirm, and where they lie."""

import numpy as np
from scipy.special import ndtri

from .._core.typing import Array
from .._density.density import Density
from .band import CorrectedCurve
from .signs import SignTest

# From a turn to the next of the other kind, as shares of the way. They crowd near it.
_STEPS = np.linspace(0, 1, 81) ** 2
# Multiples of the band's bandwidth, tuned with benchmarks/bands.py. Near a peak the
# slope is almost straight, so its band can take a wider kernel.
_WIDE = 1.35
_NARROW = 0.5
# A kernel moves the turn beside a sharp peak outwards, by up to this many bandwidths.
_DRIFT = 4.0


def confirmed(
    estimate: Density,
    order: int,
    level: float,
    turns: Array,
    candidates: Array,
    merits: Array,
    falls: bool = False,
) -> Array:
    """The sorted candidates that the data confirm at some bandwidth.

    `turns` are all the sign changes, and the candidates those that fall or else rise. A
    significant change confirms the candidate of the greatest merit in its interval.
    """
    sample = estimate.sample_within_edges
    span = np.ptp(sample.rows.extent)
    if not len(candidates) or not span:
        return candidates[:0]
    narrowest = np.diff(turns).min(initial=span / 16) / 4
    boundary = sample.boundary
    period = boundary.high - boundary.low if boundary.is_periodic else np.inf
    test = SignTest(sample, order)
    lasts, firsts, h = test.changes(narrowest, min(span, period) / 4, level, falls).T
    starts = lasts - h / 2
    stops = firsts + h / 2

    # Overlapping intervals may hold one and the same change, so the shortest stands.
    is_free = np.ones(len(starts), dtype=bool)
    found = []
    for k in np.argsort(stops - starts, kind="stable"):
        if not is_free[k]:
            continue
        is_in = _lie_within(candidates, starts[k], stops[k], period)
        if not is_in.any():
            drift = _DRIFT * h[k]
            is_in = _lie_within(candidates, starts[k] - drift, stops[k] + drift, period)
        if is_in.any():
            found.append(candidates[is_in][merits[is_in].argmax()])
            is_free &= ~_lie_within(starts, starts[k], stops[k], period)
            is_free &= ~_lie_within(starts[k], starts, stops, period)
    return np.unique(found)


def _lie_within(x: Array, start: Array, stop: Array, period: float) -> Array:
    return np.mod(x - start, period) <= stop - start


def intervals_around(
    estimate: Density, turns: Array, others: Array, level: float, are_peaks: bool
) -> dict[str, Array]:
    """Confidence intervals for the true places of peaks or valleys.

    Each ends where the slope's band first shows the slope that leads to its turn, or
    where the density's band first leaves that at the turn. At the latest it ends at the
    next of the `others`, which are the turns of the other kind.
    """
    if not len(turns):
        return {"location_low": turns, "location_high": turns}
    sample = estimate.sample_within_edges
    boundary = sample.boundary
    if boundary.is_periodic:
        period = boundary.high - boundary.low
        others = others if len(others) else turns[:1] + period / 2
        limits = np.add.outer(period * np.arange(-2, 3), others).ravel()
    else:
        ends = np.array([boundary.low, boundary.high])
        ends = np.where(np.isfinite(ends), ends, estimate.extent(1)[:, 0])
        limits = np.r_[ends[0], others, ends[1]]
    after = np.searchsorted(limits, turns).clip(1, len(limits) - 1)
    # (2, n_turns, n_steps): from each turn to the left, and to the right
    ways = limits[np.array([after - 1, after])] - turns
    x = turns[:, None] + ways[:, :, None] * _STEPS
    lower, upper = _slope_band(estimate, x, level, are_peaks)
    rising = lower > 0
    falling = upper < 0
    least, most = _band(estimate, 0, x, level)
    if are_peaks:
        is_past = np.array([rising[0], falling[1]]) | (most < least[..., :1])
    else:
        is_past = np.array([falling[0], rising[1]]) | (least > most[..., :1])
    is_past[:, :, -1] = True
    low, high = np.take_along_axis(x, is_past.argmax(axis=2)[:, :, None], 2)[:, :, 0]
    return {"location_low": boundary.clip(low), "location_high": boundary.clip(high)}


def _slope_band(estimate: Density, x: Array, level: float, are_peaks: bool) -> Array:
    if are_peaks:
        return _band(estimate, 1, x, level, _WIDE)
    # A kernel spreads a narrow peak over the valley beside it. So each side of a valley
    # takes a narrower kernel, if that contradicts the usual one there (Lepski 1991).
    usual = _band(estimate, 1, x, level)
    narrow = _band(estimate, 1, x, level, _NARROW)
    centre = usual.mean(axis=0)
    is_biased = ((centre < narrow[0]) | (centre > narrow[1])).any(axis=-1)
    return np.where(is_biased[..., None], narrow, usual)


def _band(
    estimate: Density, order: int, x: Array, level: float, widening: float = 1.0
) -> Array:
    """The lower and the upper end, each of the shape of x."""
    X = estimate.sample_within_edges.support.clip(x.reshape(-1, 1))
    curve = CorrectedCurve(estimate, order, X, widening)
    return np.reshape(curve.band(ndtri((1 + level) / 2)), (2, *x.shape))
