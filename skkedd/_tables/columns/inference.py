"""The type of each column: as the user says, or else as its values show."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.stats import rankdata

from ..._core.parameters import MAX_MAGNITUDE
from ..._core.typing import Array, Bounds
from ..._data.points import SortedPoints
from ..._data.raw_column import RawColumn
from ..._data.rows import Rows
from ..._data.times import DAY, are_local_dates, to_clock
from .typed import UNSEEN, Axis, TypedColumn

TYPES = ("continuous", "integer", "categorical", "ignored")
OPEN = (-math.inf, math.inf)

_MOST_CATEGORIES = 10  # of numbers; a table of their transitions is still well known
_ROWS_PER_CATEGORY = 3  # with fewer, the values are few only as the rows are
_FEWEST_ON_AN_AXIS = 4  # distinct values, to fit a transformation to
# Text is an identifier or free text if it has this many values, and this share of them
# occur once. Even as many categories as rows leave only 58% single.
_FEWEST_KEYS = 20
_SINGLE_SHARE = 0.9
_EXPECTED_TIES = 7  # none then occurs once in a thousand samples


class TypeChoice(NamedTuple):
    type: str
    column: TypedColumn | None  # None if it is ignored
    signature: tuple[float, ...] = ()  # by which columns are ordered, in any units
    reason: str = ""  # why it is ignored, unless the user said so


def type_column(
    raw: RawColumn,
    rows: Rows,
    asked: str | None,
    bounds: Bounds,
    numbers_may_be_keys: bool = True,
    find_masses: Callable[[SortedPoints], Array] | None = None,
) -> TypeChoice:
    """`rows` give the weights. `asked` is the user's type, and not "ignored"."""
    raw = with_times(raw, asked)
    if asked in ("continuous", "integer"):
        raw = _as_numbers(raw, asked)
    if is_by_clock := are_local_dates(raw.values, raw.zone):
        raw = replace(raw, values=to_clock(raw.values, raw.zone))
        low, high = to_clock(np.array(bounds), raw.zone).tolist()
        bounds = low, high
    if raw.kind == "duration" and raw.form:  # times of day
        raw = replace(raw, limits=(0, max(DAY - 1, np.nanmax(raw.values))))
    is_known = ~np.isnan(raw.values)
    if not is_known.any():
        return TypeChoice("ignored", None, reason="empty")
    # Adding 0 turns -0 into 0.
    known = rows.moved(raw.values[:, None] + 0.0).take(is_known)
    values = known.sorted.merged()
    may_be_key = asked is None and (numbers_may_be_keys or raw.kind == "label")
    if may_be_key and (reason := _why_to_ignore(raw, values)):
        return TypeChoice("ignored", None, reason=reason)
    unseen = UNSEEN / (known.n + 1)
    if raw.kind == "label":
        labels = sorted((raw.labels[int(k)] for k in values.x), key=_sort_key)
        levels = np.fromiter(labels, object)
        found = "categorical"
        column = TypedColumn(raw.title, raw.kind, levels, None, OPEN, unseen)
    else:
        found = asked or _type_of_numbers(values)
        find_masses = find_masses or are_point_masses
        column = _number_column(raw, values, found, bounds, unseen, find_masses)
        column = replace(column, zone=raw.zone, form=raw.form, is_by_clock=is_by_clock)
    return TypeChoice(
        found, column, _signature(column, values, known.total / rows.total)
    )


def with_times(raw: RawColumn, asked: str | None) -> RawColumn:
    """Labels that spell times are those, unless the user calls them categories."""
    are_labels = asked == "categorical" or (raw.is_category and asked is None)
    return raw if are_labels else raw.as_times()


def _as_numbers(raw: RawColumn, asked: str) -> RawColumn:
    numbers = raw.as_numbers()
    if numbers is None:
        raise ValueError(
            f"column_types calls {raw.title} {asked!r}, but it has text or other "
            "labels. Convert it to numbers, or call it 'categorical'."
        )
    if asked == "integer" and not are_whole(numbers.values):
        raise ValueError(
            f"column_types calls {raw.title} 'integer', but not all its values are "
            "whole. Round them, or call it 'continuous'."
        )
    return numbers


def are_whole(x: Array) -> bool:
    return np.array_equal(x, np.rint(x), equal_nan=True)


def _sort_key(label: object) -> tuple[str, str]:
    """Labels of different types cannot be compared, but their names can."""
    return str(label), type(label).__name__


def _why_to_ignore(raw: RawColumn, values: SortedPoints) -> str:
    if len(values) < _FEWEST_KEYS:
        return ""
    is_single = values.weights <= values.own * (1 + 1e-9)
    if raw.kind == "label":
        return "an identifier or free text" if is_single.mean() > _SINGLE_SHARE else ""
    if raw.kind != "number" or not is_single.all() or not are_whole(values.x):
        return ""
    # Whole numbers that lie this close would tie by chance, if they were measured.
    mean_gap = np.median(np.diff(values.x)) / math.log(2)
    return "an identifier" if len(values) / (2 * mean_gap) > _EXPECTED_TIES else ""


def follows(x: Array, time: Array) -> bool:
    """Whether x moves smoothly in that order, by the ratio of Bartels (1982).

    Runs of one value count once, as they only show that the rows come in groups.
    """
    x = x[np.argsort(time)][: np.isfinite(time).sum()]
    x = x[np.isfinite(x)]
    ranks = rankdata(x[np.diff(x, prepend=np.nan) != 0])
    # Independent values give 2 here, and a serial correlation of a half gives 1.
    return len(ranks) >= _FEWEST_KEYS and np.mean(np.diff(ranks) ** 2) < ranks.var()


def _type_of_numbers(values: SortedPoints) -> str:
    n = np.sum(values.weights / values.own)
    most = min(_MOST_CATEGORIES, max(n / _ROWS_PER_CATEGORY, _FEWEST_ON_AN_AXIS - 1))
    if len(values) <= most + 1e-9:
        return "categorical"
    is_countable = np.abs(values.x[np.isfinite(values.x)]).max() <= 2**53
    return "integer" if are_whole(values.x) and is_countable else "continuous"


def _number_column(
    raw: RawColumn,
    values: SortedPoints,
    found: str,
    bounds: Bounds,
    unseen: float,
    find_masses: Callable[[SortedPoints], Array],
) -> TypedColumn:
    _check_range(raw, values.x, bounds)
    levels = values.x
    axis = None
    finite = values.take(np.isfinite(values.x))  # an infinity can only be a level
    if found != "categorical" and len(finite) >= _FEWEST_ON_AN_AXIS:
        is_level = find_masses(finite)
        implied = implied_support(finite, is_level, raw.kind == "date")
        low = max(implied[0], bounds[0], raw.limits[0])
        high = min(implied[1], bounds[1], raw.limits[1])
        if not decimal_step(finite.x)[0]:  # no density could reach a bound itself
            is_level |= (finite.x == low) | (finite.x == high)
        if len(others := finite.x[~is_level]) >= _FEWEST_ON_AN_AXIS:
            levels = np.setdiff1d(values.x, others, assume_unique=True)
            axis = make_axis(others, levels, found == "integer", (low, high))
    return TypedColumn(raw.title, raw.kind, levels, axis, bounds, unseen, raw.is_single)


def _check_range(raw: RawColumn, x: Array, bounds: Bounds) -> None:
    if x[0] < bounds[0] or x[-1] > bounds[1]:
        first, last = RawColumn(raw.title, raw.kind, x[[0, -1]]).as_array()
        raise ValueError(
            f"The data in {raw.title} run from {first} to {last}, outside its bounds. "
            "Widen them, or drop those rows."
        )
    if (largest := np.abs(x[np.isfinite(x)]).max(initial=0)) >= MAX_MAGNITUDE:
        raise ValueError(
            f"Values in {raw.title} reach {largest:.3g}, and the limit is "
            f"{MAX_MAGNITUDE:.0e}. Rescale them, or use NaN for missing values."
        )


def _signature(
    column: TypedColumn, values: SortedPoints, share: float
) -> tuple[float, ...]:
    """Facts that tell columns apart, whatever their names, places and units."""
    shape = 0.0
    if column.axis:
        x = values.x[np.isfinite(values.x)]
        shape = (x.mean() - x[0]) / (x[-1] - x[0])
    facts = len(values), share, values.diagonal, shape
    return tuple(np.round(facts, 9).tolist())


# --------------------------------------------------------------------------------------
# What the numbers of a column show: their rounding, point masses and bounds.


_MOST_DECIMALS = 8
_SINGLE_ERROR = 2e-7  # data that were once float32 keep their rounding to within this
_PROBES = 1000  # values, which quickly show that a long column is not rounded
_LEAST_SHARE = 0.01  # of a point mass, so that a column has at most 100
_UNEVEN = 0.11  # February is a tenth shorter than most months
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


def are_point_masses(values: SortedPoints) -> Array:
    """Which distinct finite values clearly outweigh the possible values next to them.

    The lead must hold by three standard errors of the counts. So an unrounded value,
    which has no such neighbours, is a point mass from 10 observations on.
    """
    counts = values.weights / values.own
    step = max(_even_step(values.x), decimal_step(values.x)[0])
    is_next = np.diff(values.x) < 1.5 * step
    before = np.append(0, counts[:-1] * is_next)
    after = np.append(counts[1:] * is_next, 0)
    beside = np.maximum(before, after)
    errors = np.sqrt(counts + _LEAD**2 * beside)
    stands_out = counts - _LEAD * beside > 3 * errors * (1 + 1e-9)
    return stands_out & (values.weights >= _LEAST_SHARE * (1 - 1e-9))


def _even_step(x: Array) -> float:
    """That of a lattice in any unit, such as twelfths or months; 0 if there is none."""
    gaps = np.diff(x)
    step = float(np.quantile(gaps, 0.5, method="lower"))
    steps = np.maximum(np.rint(gaps / step), 1)
    return step if np.all(np.abs(gaps / (steps * step) - 1) < _UNEVEN) else 0.0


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


def implied_support(values: SortedPoints, is_level: Array, is_date: bool) -> Bounds:
    """A column that never changed its sign stays so. A mass at an end is a limit."""
    low = 0.0 if values.x[0] >= 0 and not is_date else -math.inf
    high = 0.0 if values.x[-1] <= 0 and not is_date else math.inf
    return values.x[0] if is_level[0] else low, values.x[-1] if is_level[-1] else high
