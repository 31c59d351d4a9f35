"""One column: its levels, which have probabilities, and its other numbers."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..._core.typing import Array, Bounds
from ..._data.raw_column import Kind, RawColumn, are_same_numbers, mixed_zones_error
from ..._data.times import from_clock, to_clock
from ..._storage import stored_as
from .spelling import level_places, plain_spelling

# Values that were never seen share this much of one observation's probability. It is
# small, as no draw can have such a value.
UNSEEN = 0.1
_WORDS = {"number": "numbers", "date": "dates", "duration": "durations"}


class EncodedValues(NamedTuple):
    """The values of a column as the model sees them. NaN is integrated out."""

    positions: Array  # of the numbers that are no levels
    codes: Array  # the index of a level, or one more than the last for those numbers
    log_factors: Array  # what the column adds to a row's score by itself


@stored_as("typed column")
@dataclass(frozen=True, eq=False)
class TypedColumn:
    """The levels are its categories, or the point masses among its numbers."""

    title: str
    kind: Kind
    levels: Array  # sorted floats, or objects if the kind is "label"
    axis: Axis | None  # None if all values are levels
    bounds: Bounds  # as the user gave them
    unseen: float  # the probability of all values that no level and no position has
    is_single: bool = False  # whether the levels are only as exact as a float32
    zone: str = ""  # as in a raw column
    form: str = ""  # as in a raw column
    # Whether its dates are modelled as the clock in that zone shows them. In UTC,
    # summer time would put local midnights an hour apart.
    is_by_clock: bool = False

    @property
    def n_codes(self) -> int:
        """0 if no value is a level, so that codes would say nothing."""
        return len(self.levels) and len(self.levels) + (self.axis is not None)

    def encode(self, raw: RawColumn) -> EncodedValues:
        raw = self._like_fit(raw)
        is_known = ~np.isnan(raw.values)
        codes = self._level_codes(raw)
        positions = np.full(len(codes), np.nan)
        log_factors = is_known * math.log1p(-self.unseen)
        others = np.flatnonzero(is_known & np.isnan(codes))
        log_factors[others] = math.log(self.unseen)
        if self.axis is not None:
            found = _on_axis(self.axis, raw.values[others], self.unseen)
            positions[others], log_factors[others] = found
            codes[~np.isnan(positions)] = len(self.levels)
        if self.kind != "label":
            low, high = self.bounds
            log_factors[(raw.values < low) | (raw.values > high)] = -np.inf
        return EncodedValues(positions, codes, log_factors)

    def decode(self, codes: Array, positions: Array) -> RawColumn:
        return self.raw_column(self.values(codes, positions))

    def values(self, codes: Array, positions: Array) -> Array:
        """As `numbers` gives them. For labels, they are the codes."""
        if self.kind == "label":
            return codes.astype(float)
        values = np.append(self.levels, np.nan)[codes]
        if self.axis is None:
            return values
        return np.where(np.isnan(values), self.axis.values(positions), values)

    def raw_column(self, values: Array) -> RawColumn:
        """The inverse of `numbers`."""
        if self.kind == "label":
            return RawColumn(self.title, "label", values, tuple(self.levels))
        if self.is_by_clock:
            values = from_clock(values, self.zone)
        return RawColumn(self.title, self.kind, values, zone=self.zone, form=self.form)

    def public_levels(self) -> Array:
        """As users know them: numbers, dates, durations or labels."""
        return self.decode(np.arange(len(self.levels)), np.zeros(1)).as_array()

    def public_bounds(self) -> tuple[Any, ...]:
        """With None for an open side."""
        ends = np.where(np.isinf(self.bounds), np.nan, self.bounds)
        raw = self.raw_column(ends)
        values = (raw.as_written() if raw.zone else raw).as_array().tolist()
        return tuple(
            None if np.isnan(e) else v for e, v in zip(ends, values, strict=True)
        )

    def numbers(self, raw: RawColumn) -> Array:
        """As floats, with values that match a level as float32 moved onto it."""
        raw = self._like_fit(raw)
        codes = np.nan_to_num(self._level_codes(raw), nan=-1).astype(np.intp)
        return np.where(codes < 0, raw.values, np.append(self.levels, np.nan)[codes])

    def check_zone(self, raw: RawColumn) -> None:
        check_zones(raw, self.zone, "the fit saw")

    def _like_fit(self, raw: RawColumn) -> RawColumn:
        """As labels, numbers or times, whichever the fit saw."""
        if self.kind == "label":
            return raw.as_labels()
        numbers = raw.as_floats().as_times().as_numbers()
        if numbers is not None and numbers.may_be(self.kind):
            self.check_zone(numbers)
            if self.is_by_clock:
                return replace(numbers, values=to_clock(numbers.values, self.zone))
            return numbers
        found = "text or other labels" if numbers is None else _WORDS[numbers.kind]
        texts = [label for label in raw.labels if isinstance(label, str)]
        odd = [text for text in texts if isinstance(plain_spelling(text), str)] or texts
        example = f", such as {str(odd[0])!r}" if odd else ""
        raise ValueError(
            f"There are {found} in {raw.title}{example}, but the fit saw "
            f"{_WORDS[self.kind]} there. Convert the column, and use None or NaN for a "
            "missing value."
        )

    def _level_codes(self, raw: RawColumn) -> Array:
        if self.kind == "label":
            return raw.by_label(level_places(self.title, self.levels, raw.labels))
        dtype = np.float32 if self.is_single or raw.is_single else float
        with np.errstate(over="ignore"):
            levels = np.append(self.levels, np.nan).astype(dtype).astype(float)
            values = raw.values.astype(dtype).astype(float)
        places = np.searchsorted(levels[:-1], values)
        places -= are_same_numbers(levels[places - 1], values)
        return np.where(are_same_numbers(levels[places], values), places, np.nan)


def check_zones(raw: RawColumn, zone: str, source: str) -> None:
    """Its times must have a zone if those of the source do, and else none."""
    if bool(raw.zone) != bool(zone) and not np.isnan(raw.values).all():
        own, other = ("a", "none") if raw.zone else ("no", f"the zone {zone}")
        raise mixed_zones_error(
            f"The times in {raw.title} have {own} time zone, but {source} {other}"
        )


def _on_axis(axis: Axis, values: Array, unseen: float) -> tuple[Array, Array]:
    """The positions and log-factors of numbers that are no levels."""
    values = values.clip(-1e100, 1e100)
    positions = axis.positions(values)
    log_factors = np.full(len(values), math.log1p(-unseen))
    # A number between two cells gets a sliver of the nearer one.
    is_between = axis.is_between_cells(values)
    log_factors[is_between] = math.log(unseen / max(axis.step, 1))
    # Past a bound that the data only imply, the unseen mass falls as 1 / distance^2.
    beyond = np.maximum(axis.ends[0] - positions, positions - axis.ends[1])
    is_outside = beyond >= 0
    log_falls = -2 * np.log1p(beyond[is_outside] / axis.span)
    log_factors[is_outside] = math.log(unseen / axis.span) + log_falls
    return np.where(is_outside, np.nan, positions), log_factors


# --------------------------------------------------------------------------------------
# The line along which the ordinary numbers of a column vary.


@stored_as("axis")
@dataclass(frozen=True, eq=False)
class Axis:
    """It maps values to positions, which have a density.

    A continuous value is its own position. A whole number is a cell of width 1, whose
    probability is the density's integral. Point masses get no cell, so the cells on
    their two sides are neighbours, and no probability is counted twice.
    """

    is_integer: bool
    origin: float  # one of the values
    step: float  # between possible values; 0 if they are not rounded
    decimals: int  # in which `step` and `origin` are exact
    skipped: Array  # the point masses of whole numbers, in sorted steps from the origin
    low: float  # the least and the greatest possible value
    high: float
    ends: tuple[float, float]  # all positions lie strictly between these
    span: float  # of the positions in the data

    @property
    def cell_width(self) -> float:
        """The span of the positions that give one value."""
        return 1.0 if self.is_integer else self.step

    def positions(self, values: Array) -> Array:
        if not self.is_integer:
            return values
        steps = np.rint((values - self.origin) / self.step)
        return steps - np.searchsorted(self.skipped, steps)

    def edges_above(self, values: Array) -> Array:
        """The positions below which lie all numbers that are at most these values."""
        if not self.is_integer:
            # The cell of a value on a bound reaches past it, but no draw does.
            edges = np.where(values >= self.high, self.ends[1], values)
            return np.where(values < self.low, self.ends[0], edges)
        steps = np.floor((values - self.origin) / self.step)
        edges = steps - np.searchsorted(self.skipped, steps, "right") + 0.5
        return edges.clip(*self.ends)

    def is_between_cells(self, values: Array) -> Array:
        """Which finite values are none of the column's whole numbers."""
        if not self.is_integer:
            return np.zeros(len(values), dtype=bool)
        nearest = self.step * np.rint((values - self.origin) / self.step)
        return np.isfinite(values) & ~are_same_numbers(self.origin + nearest, values)

    def smooth_values(self, positions: Array) -> Array:
        """As `values`, but only whole numbers are rounded, as quantiles need."""
        return (
            self.values(positions)
            if self.is_integer
            else positions.clip(self.low, self.high)
        )

    def values(self, positions: Array) -> Array:
        """Rounded as the data are."""
        values = positions
        if self.is_integer:
            cells = np.rint(positions.clip(self.ends[0] + 0.5, self.ends[1] - 0.5))
            cells_before = self.skipped - np.arange(len(self.skipped))
            steps = cells + np.searchsorted(cells_before, cells, "right")
            values = self.origin + self.step * steps
        elif self.step:
            steps = np.rint((positions - self.origin) / self.step)
            values = np.round(self.origin + self.step * steps, self.decimals)
        return values.clip(self.low, self.high)
