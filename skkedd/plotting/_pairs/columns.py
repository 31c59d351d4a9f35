"""The columns of a frame, as axes of numbers or of levels."""

import datetime
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._core.typing import Array, Bounds
from ..._core.warnings import held_warnings
from ..._data.raw_column import RawColumn
from ..._data.raw_table import RawTable, column_positions
from ..._data.reader import in_memory
from ..._tables.columns.table import TypedTable, read_column_types
from ..._tables.columns.typed import TypedColumn
from .._axes import as_text
from .._masses import bounds_at_masses, prominent
from .._values import axis_title, on_axis, read_groups

_MOST_LEVELS = 10  # that fit along a panel; the rarer ones are joined
_LONGEST_LABEL = 14  # characters


@dataclass(frozen=True, eq=False)
class NumberColumn:
    name: str
    x: Array  # NaN where missing; dates are matplotlib's day numbers
    masses: Array  # the values with a probability of their own
    bounds: Bounds  # of the other values
    zone: str | None  # None unless it has dates

    @cached_property
    def is_smooth(self) -> Array:
        return ~np.isnan(self.x) & ~np.isin(self.x, self.masses)


@dataclass(frozen=True, eq=False)
class LevelColumn:
    name: str
    x: Array  # the index of each row's level, or NaN
    labels: list[str]


class Frame(NamedTuple):
    columns: list[NumberColumn | LevelColumn]
    weights: Array  # of the rows
    groups: dict[str, Array]  # by label, a mask of the rows
    title: str  # of the groups
    notes: list[str]


def read_frame(
    X: Any, groups: Any, columns: Any, column_types: Any, sample_weight: Any
) -> Frame:
    X, sample_weight = in_memory(X, sample_weight)
    table = RawTable(X)
    names = list(map(str, table.names)) or [f"x{k}" for k in range(table.shape[1])]
    shown = list(range(len(names)))
    title = str(getattr(groups, "name", None) or "")
    if isinstance(groups, str | int | np.integer):
        k = table.position(groups, "groups")
        title = names[k]
        groups = table.native_column(k)
        shown.remove(k)
    if columns is not None:
        shown = column_positions(columns, table.names, len(names), "columns")
    labels, order = read_groups(groups, table.shape[0])

    with held_warnings():  # a note in the figure says what is left out
        types = _with_ignored(column_types, table, shown)
        data = TypedTable.read(table, sample_weight, "auto", types)
    typed = data.columns
    weights = np.array(data.weights.weights)
    drawn = [
        _column(names[k], typed[k], data.raw[k], table.native_column(k), weights)
        for k in shown
        if k in typed
    ]
    labels = labels[data.kept]
    masks = {str(label): labels == label for label in order if label in labels}
    notes = []
    if ignored := [names[k] for k in shown if k not in typed]:
        notes.append(f"Not drawn, as empty or an identifier: {', '.join(ignored)}.")
    if (is_alone := np.equal(labels, np.array(None))).any():
        masks["missing"] = masks.get("missing", False) | is_alone
    return Frame(drawn, weights, masks, title, notes)


def _with_ignored(column_types: Any, table: RawTable, shown: list[int]) -> Any:
    asked = read_column_types(column_types, table)
    return asked | {k: "ignored" for k in range(table.shape[1]) if k not in shown}


def _column(
    name: str, typed: TypedColumn, raw: RawColumn, native: Any, weights: Array
) -> NumberColumn | LevelColumn:
    if typed.axis is None:
        return _levels(name, typed, raw, native)
    x = typed.numbers(raw)
    x = np.where(np.isinf(x), np.nan, x)
    is_known = ~np.isnan(x)
    masses = prominent(x[is_known], weights[is_known], typed.levels)
    low, high = bounds_at_masses(x[is_known], masses)
    # Zero is a limit only if the data come near it.
    if typed.axis.low == 0 and np.nanmin(x) < np.nanstd(x) / 2:
        low = max(low, 0)
    public = map(typed.raw_column, (x, masses, np.r_[low, high]))
    x, masses, ends = (on_axis(typed.kind, each.values) for each in public)
    title = axis_title(typed.kind, name)
    return NumberColumn(
        title, x, masses, tuple(ends), typed.zone if typed.kind == "date" else None
    )


def _levels(name: str, typed: TypedColumn, raw: RawColumn, native: Any) -> LevelColumn:
    """In the order of the column's categories, or else sorted."""
    codes = typed.encode(raw).codes
    public = typed.decode(np.arange(len(typed.levels)), np.zeros(1))
    public = public.as_written() if public.zone or public.form else public
    levels = public.as_array().tolist()
    order = np.arange(len(levels))
    categories = list(getattr(getattr(native, "dtype", None), "categories", []))
    if all(level in categories for level in levels):
        order = np.argsort([categories.index(level) for level in levels])
    is_known = ~np.isnan(codes)
    known = codes[is_known].astype(np.intp)
    if len(levels) > _MOST_LEVELS:
        order = np.argsort(-np.bincount(known), kind="stable")[: _MOST_LEVELS - 1]
    places = np.full(len(levels), len(order))
    places[order] = np.arange(len(order))
    codes[is_known] = places[known]
    labels = [_label(levels[k]) for k in order]
    if n_others := len(levels) - len(order):
        labels.append(f"{n_others:,} others")
    return LevelColumn(name, codes, labels)


def _label(level: Any) -> str:
    text = f"{level:.10g}" if isinstance(level, float) else str(level)
    if isinstance(level, datetime.datetime):
        text = str(level.replace(tzinfo=None))
    text = text.removesuffix(" 00:00:00")
    is_short = len(text) <= _LONGEST_LABEL
    return as_text(text if is_short else text[: _LONGEST_LABEL - 1] + "…")
