"""What one independent observation is. Every band and test takes its noise from here.

An estimate is a weighted sum of one term for each row. So its variance is the sum of
`weights * own * term^2`, where `own` is the weight of one independent observation in
that row. That weight is:

- the row's weight, if weights are relative, or whole but no frequency table;
- one count, in a frequency table and wherever the user has declared counts;
- the weight of all copies together, if a value of a continuous column is repeated.

A rounded value is spread over the interval that it stands for. So is a heap, such as
the excess of ages on multiples of 5.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._core.typing import Array
from .._core.warnings import DataWarning, warn
from .._data.points import Points, SortedPoints, is_uniform
from .._data.repeats import (
    independent_rows,
    ties_are_copies,
    typical_count,
    without_resampling,
)
from .._data.sample import Sample
from .._data.streaming.summarised import SummarisedRows
from .._data.ties import find_lattice, without_float_noise

_SPREAD = (
    np.arange(8) - 3.5
) / 8  # in steps: the places that stand for a rounded value
_TAPER = (np.arange(120) - 59.5) / 60  # in periods, most of which divide 60 steps
# A heap outweighs both neighbours by this factor, and by this many standard errors. A
# smooth peak that is wider than one step does not.
_HEAP_RATIO = 1.5
_HEAP_ERRORS = 3.0
_FEWEST_HEAPS = 3  # which can show a period
_SURE_SHARE = 0.1  # a value with more is a point mass, unless others come near it
_MANY_REPEATS = 2.5  # a bootstrap resample has 2, and a well-tuned chain over 3


class Observations(NamedTuple):
    """Those of one feature."""

    # From a width to points that equal them but for details within cells of that width.
    summary: Callable[[float], SortedPoints]
    steps: tuple[Array, Array]  # places, and the coarsest rounding at each

    def steps_at(self, x: Array) -> Array:
        return np.interp(x, *self.steps)


def observations(sample: Sample) -> Observations:
    rows = sample.rows
    ties = sample.ties
    if rows.is_blurred or not ties.resolution:
        factor = 1.0 if sample.has_true_counts else ties.dispersion
        if isinstance(rows, SummarisedRows) and not sample.has_true_counts:
            factor = max(factor, rows.row_weight)

        def summary(width: float) -> SortedPoints:
            points = rows.summary(width)
            return SortedPoints(points.X, points.weights, factor * points.own)

        return Observations(summary, ties.steps)

    values = without_float_noise(_distinct_rows(sample))
    base, *heaps = _peeled(values)
    cells = _cells(base)
    if not sample.has_true_counts:
        base = _with_copies_as_one(base, bool(cells.any()), sample)
    periods = [np.median(np.diff(each.x)) for each in heaps]
    joined = Points.joined([_spread(base, cells), *map(_spread_heaps, heaps, periods)])
    inside = Points(sample.boundary.fold(joined.X), joined.weights, joined.own)
    points = inside.in_order()
    coarsest = np.maximum(cells[1] - cells[0], max(periods, default=0))
    return Observations(lambda width: points, (base.x, coarsest))


def observed_rows(sample: Sample) -> SortedPoints:
    """The distinct rows of several features. Rounding is left to the bandwidth."""
    distinct = _distinct_rows(sample)
    if sample.has_true_counts:
        return distinct
    found = without_resampling(independent_rows(sample, distinct))
    if not ties_are_copies(found):
        return found
    is_copy = _are_copies(distinct, distinct.weights > distinct.own * (1 + 1e-9))
    own = np.where(is_copy, distinct.weights, distinct.own)
    return SortedPoints(distinct.X, distinct.weights, own)


def _distinct_rows(sample: Sample) -> SortedPoints:
    """A frequency table lists each value once. Other whole weights are no counts."""
    rows = sample.rows
    is_exact = rows.bins and rows.bins.is_exact  # its cells then hold one value each
    distinct = (rows.summary() if is_exact else rows.sorted).merged()
    is_table = sample.has_true_counts or len(distinct) == len(rows.X)
    if is_table or not rows.counted or rows.is_summary or is_uniform(rows.weights):
        return distinct
    by_row = Points(rows.X, rows.weights, rows.weights)
    return by_row.in_order().merged().divided_by(rows.total)


def _peeled(values: SortedPoints, fewest: int = _FEWEST_HEAPS) -> list[SortedPoints]:
    """The values without their heaps, and then the heaps of each level.

    Heaps form a coarser lattice, which may have heaps of its own. Once the clear ones
    show that lattice, every excess on it counts.
    """
    clear = values.x[_excess(values) > 0]
    if len(clear) < fewest:
        return [values]
    period = np.quantile(np.diff(clear), 0.25, method="lower")
    turns = (values.x - clear[np.argmin(np.abs(np.diff(clear) - period))]) / period
    is_on = np.abs(turns - np.rint(turns)) < 0.01
    if is_on[np.isin(values.x, clear)].mean() < 0.7:
        return [values]
    excess = np.maximum(_over_neighbours(values), 0) * is_on
    heaps = SortedPoints(values.X, excess, values.own).take(excess > 0)
    rest = SortedPoints(values.X, values.weights - excess, values.own)
    return [rest, *_peeled(heaps, fewest=2)]


def _over_neighbours(values: SortedPoints) -> Array:
    return -np.diff(np.pad(values.weights, 1, "reflect"), 2) / 2


def _excess(values: SortedPoints) -> Array:
    """The weight by which each value exceeds its neighbours, if it is a heap."""
    before, own, after = (
        np.pad(values.weights, 1, "reflect")[k:][: len(values)] for k in range(3)
    )
    higher = np.maximum(before, after)
    error = np.sqrt((own + higher) * values.own)
    is_heap = (own > _HEAP_RATIO * higher) & (own - higher > _HEAP_ERRORS * error)
    return is_heap * _over_neighbours(values)


def _cells(values: SortedPoints) -> Array:
    """Shape (2, n): the ends of each one's interval, from its place; 0 off a lattice.

    An interval reaches halfway to each neighbour, but not across a gap in the lattice.
    """
    if len(values) < 3 or not (lattice := find_lattice(values)).is_clear:
        return np.zeros((2, len(values)))
    gaps = np.diff(values.x)
    before, after = np.pad(gaps, 1, "edge")[:-1], np.pad(gaps, 1, "edge")[1:]
    # A value that many rows share had no unseen neighbour, however uneven the steps.
    is_common = values.weights > 5 * values.own
    step = np.where(is_common, np.minimum(before, after), lattice.step)
    step = np.minimum(step, np.minimum(before, after))
    halves = [np.where(gap < 1.9 * step, gap, step) / 2 for gap in (before, after)]
    return np.array([-halves[0], halves[1]])


def _with_copies_as_one(
    values: SortedPoints, is_lattice: bool, sample: Sample
) -> SortedPoints:
    """On a lattice, rows tie by chance, and only an excess is a sign of copies."""
    copied = values.weights * (values.weights > values.own * (1 + 1e-9))
    own = values.own
    dispersion = sample.ties.dispersion
    if is_lattice:
        copied = _excess(values)
        # The dispersion of counts includes whole weights, and so is not applied twice.
        is_counted = sample.rows.counted
        own = np.maximum(own, dispersion / sample.n) if is_counted else dispersion * own
    if dispersion > _MANY_REPEATS and is_uniform(sample.rows.weights):
        warn(
            DataWarning,
            f"Rows of {sample.column_names[0]} repeat, and the copies of each count as "
            "one observation. If they come from a Markov chain, distinct rows depend "
            "on each other too, which is not allowed for: thin the chain.",
        )
    copied = copied * _are_copies(values, copied > 0)
    variances = (values.weights - copied) * own + copied**2
    return SortedPoints(values.X, values.weights, variances / values.weights)


def _are_copies(values: Points, is_suspect: Array) -> Array:
    """Which suspects are copies. The others are point masses, which new rows will hit.

    The more values have copies, the more copies the commonest can have by chance. The
    sizes of firms have so heavy a tail that it grows in proportion (Zipf's law).
    """
    counts = values.weights / values.own
    # The fifth largest shows the tail of the copies, if there are enough values.
    least_lead = 15 * np.sort(counts)[-5] if len(counts) >= 20 else 5
    is_mass = counts >= 10 * np.count_nonzero(is_suspect) * typical_count(counts)
    is_mass |= (values.weights > _SURE_SHARE) & (counts > least_lead)
    return is_suspect & ~is_mass


def _spread(values: SortedPoints, cells: Array) -> Points:
    if not cells.any():
        return values
    x = (values.x + cells.mean(axis=0))[:, None] + np.outer(
        cells[1] - cells[0], _SPREAD
    )
    weights = np.repeat(values.weights / len(_SPREAD), len(_SPREAD))
    return Points(x.reshape(-1, 1), weights, np.repeat(values.own, len(_SPREAD)))


def _spread_heaps(heaps: SortedPoints, period: float) -> Points:
    """Each tapers to the next, as even shares would leave a step at every period."""
    shares = (1 - np.abs(_TAPER)) / (1 - np.abs(_TAPER)).sum()
    x = heaps.x[:, None] + period * _TAPER
    weights = np.outer(heaps.weights, shares).ravel()
    return Points(x.reshape(-1, 1), weights, np.repeat(heaps.own, len(_TAPER)))
