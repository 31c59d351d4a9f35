"""One column in a form that no longer depends on the library that it came from."""

import datetime
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from decimal import Decimal
from numbers import Real
from typing import Any, Literal, TypeAlias

import numpy as np

from .._core.typing import Array
from .times import parsed_times, written_time, zone_name

Kind: TypeAlias = Literal["number", "date", "duration", "label"]

_EPOCH = np.datetime64(0, "s")
_SECOND = np.timedelta64(1, "s")
_EXACT_INTEGERS = 2**53  # a float holds all up to here


@dataclass(frozen=True, eq=False)
class RawColumn:
    """Dates are seconds since 1970 in UTC, and durations are seconds."""

    title: str  # as messages give it: "column 'age' of X"
    kind: Kind
    values: Array  # floats, with NaN where missing; for labels, indices into `labels`
    labels: tuple[Any, ...] = ()
    limits: tuple[float, float] = (-math.inf, math.inf)  # of an integer dtype
    is_single: bool = False  # whether the dtype is a float of under 64 bits
    is_category: bool = False  # whether the dtype says that its labels are categories
    zone: str = ""  # the name of the time zone, if its dates have one
    form: str = ""  # how its times were written, if they came as labels

    @classmethod
    def of_array(cls, title: str, array: Array) -> "RawColumn":
        kind = array.dtype.kind
        if kind == "M":
            return cls(title, "date", _seconds(array - _EPOCH))
        if kind == "m":
            return cls(title, "duration", _seconds(array))
        if kind == "f":
            return cls(
                title, "number", array.astype(float), is_single=array.itemsize < 8
            )
        if kind in "iu":
            limits = np.iinfo(array.dtype)
            ends = max(limits.min, -(2**62)), min(limits.max, 2**62)  # as exact floats
            if np.all((array >= -_EXACT_INTEGERS) & (array <= _EXACT_INTEGERS)):
                return cls(title, "number", array.astype(float), limits=ends)
            return cls.of_objects(title, array.tolist())  # floats would merge such keys
        column = cls.of_objects(title, array.tolist())
        return column.as_numbers() or column

    @classmethod
    def of_objects(cls, title: str, objects: Iterable[Any]) -> "RawColumn":
        """As labels, whatever they are."""
        index: dict[Any, int] = {}
        try:
            codes = np.array(
                [index.setdefault(v, len(index)) for v in objects], np.intp
            )
        except TypeError as error:
            raise nested_error(title) from error
        if any(isinstance(label, tuple | frozenset) for label in index):
            raise nested_error(title)
        if any(isinstance(label, complex | np.complexfloating) for label in index):
            raise ValueError(
                f"Complex data not supported: use the real part of {title}."
            )
        is_known = np.array([not _is_missing(label) for label in index], dtype=bool)
        places = np.where(is_known, np.cumsum(is_known) - 1, np.nan)
        labels = tuple(v for v, known in zip(index, is_known, strict=True) if known)
        return cls(title, "label", places[codes], labels)

    @property
    def is_huge(self) -> bool:
        """Whether it has labels only because a float cannot hold its integers."""
        are_whole = all(type(label) is int for label in self.labels)
        return are_whole and any(abs(v) > _EXACT_INTEGERS for v in self.labels)

    def may_be(self, kind: Kind) -> bool:
        """Whether it has this kind of values, or only missing ones."""
        return self.kind == kind or bool(np.isnan(self.values).all())

    def as_numbers(self) -> "RawColumn | None":
        """As numbers, dates or durations; None if the labels are anything else."""
        if self.kind != "label":
            return self
        kinds = set(map(_kind_of, self.labels)) or {"number"}
        if len(kinds) > 1 or (kind := kinds.pop()) == "label":
            return None
        values = self.by_label(map(_as_float, self.labels))
        return RawColumn(self.title, kind, values, zone=self._zone_of_labels())

    def as_times(self) -> "RawColumn":
        """With ISO text, times of day and periods as times. Other labels stay."""
        if self.kind != "label" or not (found := parsed_times(self.labels)):
            return self
        times = replace(self, labels=tuple(found[0])).as_numbers()
        assert times is not None
        return replace(times, form=found[1])

    def as_written(self) -> "RawColumn":
        """Times as the labels that they came as, or else as objects with their zone."""
        distinct, index = np.unique(self.values, return_inverse=True)
        known = distinct[~np.isnan(distinct)].tolist()
        labels = tuple(written_time(each, self.form, self.zone) for each in known)
        places = np.where(np.isnan(self.values), np.nan, index)
        return RawColumn(self.title, "label", places, labels)

    def _zone_of_labels(self) -> str:
        times = [v for v in self.labels if _kind_of(v) == "date"]
        zones = {
            zone_name(v) if isinstance(v, datetime.datetime) else "" for v in times
        }
        if "" in zones and len(zones) > 1:
            raise mixed_zones_error(f"Only some times in {self.title} have a time zone")
        return zones.pop() if len(zones) == 1 else "UTC" * bool(zones)

    def as_floats(self) -> "RawColumn":
        """With booleans and numeric labels as numbers. Other labels stay."""
        are_numeric = all(isinstance(v, Real | Decimal | np.bool_) for v in self.labels)
        if self.kind != "label" or not are_numeric:
            return self
        return RawColumn(self.title, "number", self.by_label(map(float, self.labels)))

    def as_labels(self) -> "RawColumn":
        if self.kind == "label":
            return self
        return RawColumn.of_objects(self.title, self.as_array().tolist())

    def without_float_noise(self) -> "RawColumn":
        """Numbers that differ only in their last bits become the plainest of them."""
        if self.kind != "number":
            return self
        distinct, index = np.unique(self.values, return_inverse=True)
        is_variant = np.append(False, are_same_numbers(distinct[1:], distinct[:-1]))
        clumps = np.cumsum(~is_variant) - 1
        merged = distinct[~is_variant]
        for k in np.unique(clumps[is_variant]):
            merged[k] = float(f"{merged[k]:.15g}")
        return replace(self, values=merged[clumps[index]])

    def by_label(self, numbers: Iterable[float]) -> Array:
        """For each row, the number of its label. Missing rows get NaN."""
        places = np.nan_to_num(self.values, nan=-1).astype(np.intp)
        return np.array([*numbers, np.nan])[places]

    def take(self, rows: Array | slice) -> "RawColumn":
        return replace(self, values=self.values[rows])

    def as_array(self) -> Array:
        """Floats, times in microseconds, or objects with None where missing."""
        if self.kind == "number":
            return self.values
        if self.kind == "label":
            labels = np.fromiter([*self.labels, None], object)
            return labels[np.nan_to_num(self.values, nan=-1).astype(np.intp)]
        known = np.nan_to_num(self.values).clip(-9e12, 9e12)  # what an int64 can count
        seconds = np.floor(known)  # apart, as a float cannot count all microseconds
        counts = seconds.astype(np.int64) * 10**6
        counts += np.rint((known - seconds) * 1e6).astype(np.int64)
        times = counts.astype("M8[us]" if self.kind == "date" else "m8[us]")
        times[np.isnan(self.values)] = "NaT"
        return times


def are_same_numbers(a: Array, b: Array) -> Array:
    """Up to the rounding of a few operations. Whole numbers that differ stay so."""
    with np.errstate(invalid="ignore"):  # for infinities
        return (a == b) | (np.abs(a - b) < np.minimum(5 * np.spacing(np.abs(a)), 0.5))


def mixed_zones_error(finding: str) -> ValueError:
    return ValueError(
        f"{finding}, so they cannot be compared. Give the others their zone, as with "
        ".tz_localize('UTC'), or remove it with .tz_localize(None)."
    )


def nested_error(title: str) -> TypeError:
    return TypeError(
        f"There are nested values, such as lists or dicts, in {title}. Spread them "
        "over columns of their own, or drop the column."
    )


def _seconds(durations: Array) -> Array:
    whole = durations.astype("m8[s]")  # apart, so that whole seconds stay exact
    return whole / _SECOND + (durations - whole) / _SECOND


def _is_missing(label: Any) -> bool:
    # pandas' NA is found by its name, which spares the import.
    return label is None or type(label).__name__ == "NAType" or label != label


def _kind_of(label: Any) -> Kind:
    if isinstance(label, datetime.date | np.datetime64):
        return "date"
    if isinstance(label, datetime.timedelta | np.timedelta64):
        return "duration"
    if isinstance(label, bool | np.bool_):
        return "label"
    return "number" if isinstance(label, Real | Decimal) else "label"


def _as_float(label: Any) -> float:
    if hasattr(label, "to_datetime64"):  # pandas' times, which also have nanoseconds
        return float(_seconds(np.array(label.to_datetime64() - _EPOCH)))
    if isinstance(label, datetime.datetime) and label.tzinfo:
        return label.timestamp()
    if _kind_of(label) == "date":
        return float(_seconds(np.array(np.datetime64(label, "us") - _EPOCH)))
    if _kind_of(label) == "duration":
        return float(_seconds(np.array(np.timedelta64(label, "us"))))
    return float(label)
