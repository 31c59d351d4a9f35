"""What the numbers of a column show: their rounding, point masses and bounds."""

import math

import numpy as np

from ..._data.points import Points
from ..._model.columns.axis import Axis
from ..._typing import Array, Bounds

_MOST_DECIMALS = 8
_SINGLE_ERROR = 2e-7  # data that were once float32 keep their rounding to within this
_PROBES = 1000  # values, which quickly show that a long column is not rounded
_LEAST_SHARE = 0.01  # of a point mass, so that a column has at most 100
_LEAD = 2  # of a point mass over the next values; a smooth count's mode has less


def decimal_step(x: Array) -> tuple[float, int]:
    """The step of the decimal lattice that holds these sorted values, and its decimals.

    The step is 0 if they are not rounded.
    """
    if len(x) > _PROBES and not decimal_step(x[:: len(x) // _PROBES + 1])[0]:
        return 0.0, 0
    for decimals in range(_MOST_DECIMALS + 1):
        scaled = x * 10.0**decimals
        if np.abs(scaled).max() > 2**53:
            break
        whole = np.rint(scaled)
        allowed = np.minimum(_SINGLE_ERROR * np.abs(scaled), 1e-3)
        if np.all(np.abs(scaled - whole) <= allowed):
            steps = np.gcd.reduce(np.diff(whole).astype(np.int64))
            return float(steps) / 10**decimals, decimals
    return 0.0, 0


def are_point_masses(values: Points) -> Array:
    """Which distinct finite values clearly outweigh the possible values next to them.

    The lead must hold by three standard errors of the counts. So an unrounded value,
    which has no such neighbours, is a point mass from 10 observations on.
    """
    counts = values.weights / values.own
    step = decimal_step(values.x)[0]
    is_next = np.diff(values.x) < 1.5 * step
    before = np.append(0, counts[:-1] * is_next)
    after = np.append(counts[1:] * is_next, 0)
    beside = np.maximum(before, after)
    errors = np.sqrt(counts + _LEAD**2 * beside)
    stands_out = counts - _LEAD * beside > 3 * errors * (1 + 1e-9)
    return stands_out & (values.weights >= _LEAST_SHARE * (1 - 1e-9))


def make_axis(x: Array, levels: Array, is_integer: bool, support: Bounds) -> Axis:
    """For the sorted values that are no levels. `support` holds them all."""
    low, high = support
    step, decimals = decimal_step(x)
    origin = float(x[0])
    is_integer = is_integer and step > 0
    if is_integer:
        steps = (levels[np.isfinite(levels)] - origin) / step
        skipped = steps[steps == np.rint(steps)]
        first = np.ceil((low - origin) / step)
        last = np.floor((high - origin) / step)
        first -= np.count_nonzero(skipped < first)
        last -= np.count_nonzero(skipped <= last)
        ends = float(first) - 0.5, float(last) + 0.5
        span = np.ptp(x) / step
    else:
        skipped = np.empty(0)
        # A value on a bound stands for its whole cell, which reaches past the bound.
        ends = min(low, x[0] - step / 2), max(high, x[-1] + step / 2)
        span = np.ptp(x)
    return Axis(is_integer, origin, step, decimals, skipped, low, high, ends, span)


def implied_support(values: Points, is_level: Array, is_date: bool) -> Bounds:
    """A column that was never negative stays so. A point mass at an end is a limit."""
    low = 0.0 if values.x[0] >= 0 and not is_date else -math.inf
    high = math.inf
    return values.x[0] if is_level[0] else low, values.x[-1] if is_level[-1] else high
