"""All columns of a table with their types, from the user's parameters and the data."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..._data.rows import Rows
from ..._frames.raw import RawColumn
from ..._frames.reading import RawTable
from ..._model.columns.typed import TypedColumn
from ..._parameters import is_auto, is_list
from ..._typing import Bounds
from ..._warnings import warn
from .types import OPEN, TYPES, are_whole, type_column


class Schema(NamedTuple):
    types: list[str]  # of every column
    # Those that are modelled, by position, in an order that does not depend on it.
    columns: dict[int, TypedColumn]
    unordered: set[int]  # those that the user calls "categorical"


def read_column_types(column_types: Any, table: RawTable) -> dict[int, str]:
    if is_auto(column_types):
        return {}
    if not isinstance(column_types, Mapping):
        raise ValueError(
            "column_types must be 'auto', or a dict from names or positions to types; "
            f"got {column_types!r}."
        )
    asked: dict[int, str] = {}
    for key, name in column_types.items():
        k = table.position(key, "column_types")
        if not isinstance(name, str) or name not in TYPES:
            raise ValueError(
                f"column_types gives {table.titles[k]} the type {name!r}. Use one of "
                f"{TYPES}."
            )
        if asked.setdefault(k, name) != name:
            raise ValueError(f"column_types gives {table.titles[k]} two types.")
    return asked


def ignored_columns(column_types: Any, table: RawTable) -> set[int]:
    asked = read_column_types(column_types, table)
    return {k for k, name in asked.items() if name == "ignored"}


def read_bounds(
    bounds: Any, table: RawTable, raw: dict[int, RawColumn]
) -> dict[int, Bounds]:
    """From a dict of pairs, a list with a pair or None for each column, or one pair."""
    if bounds is None:
        return {}
    if isinstance(bounds, Mapping):
        pairs = {table.position(key, "bounds"): pair for key, pair in bounds.items()}
    elif not is_list(bounds):
        raise ValueError(f"bounds must be a pair, or a dict of pairs; got {bounds!r}.")
    elif not any(map(is_list, bounds)) and any(end is not None for end in bounds):
        pairs = {k: bounds for k, column in raw.items() if column.kind == "number"}
    elif len(bounds) == table.shape[1] or all(pair is None for pair in bounds):
        pairs = dict(enumerate(bounds))
    else:
        raise ValueError(
            f"A list of bounds needs a pair or None for each of {table.shape[1]} "
            f"columns; got {bounds!r}. A dict can give only some."
        )
    return {
        k: _read_pair(pair, raw[k])
        for k, pair in pairs.items()
        if pair is not None and k in raw
    }


def _read_pair(pair: Any, column: RawColumn) -> Bounds:
    numbers = column.as_numbers()
    if numbers is None:
        raise ValueError(f"bounds are given for {column.title}, which has no numbers.")
    if is_list(pair) and len(pair) == 2:
        ends = RawColumn.of_objects("bounds", pair).as_numbers()
        if ends is not None and ends.may_be(numbers.kind):
            low, high = np.where(np.isnan(ends.values), OPEN, ends.values).tolist()
            if low < high:
                return low, high
    raise ValueError(
        f"The bounds of {column.title} must be two {numbers.kind}s (low, high) with "
        f"low < high, and None for an open side; got {pair!r}."
    )


def find_schema(
    raw: dict[int, RawColumn],
    weights: Rows,
    asked: dict[int, str],
    bounds: dict[int, Bounds],
    numbers_may_be_keys: bool,
) -> Schema:
    """`raw` has all columns but those that the user calls "ignored"."""
    typed = {
        k: type_column(
            column, weights, asked.get(k), bounds.get(k, OPEN), numbers_may_be_keys
        )
        for k, column in raw.items()
    }
    ordered = sorted(typed.items(), key=lambda item: item[1].signature)
    columns = {k: each.column for k, each in ordered if each.column}
    reasons = [f"{raw[k].title} ({t.reason})" for k, t in typed.items() if t.reason]
    listed = ", ".join(reasons).replace(" of X (", " (")
    if not columns:
        details = f": {listed}" if listed else ""
        raise ValueError(
            f"No column is left to model, as all are ignored{details}. Give a column "
            "its type in column_types."
        )
    if reasons:
        warn(
            f"These are ignored: {listed}. To confirm that, call them 'ignored' in "
            "column_types. To model one, give its type there."
        )
    types = asked | {k: each.type for k, each in typed.items()}
    unordered = {k for k, name in asked.items() if name == "categorical"}
    return Schema([types[k] for k in sorted(types)], columns, unordered)


def type_target(y: RawColumn, weights: Rows, bounds: Any) -> TypedColumn:
    """A regressor's `y` has an order, so even a few values lie on an axis."""
    pair = OPEN if bounds is None else _read_pair(bounds, y)
    is_countable = are_whole(y.values) and np.abs(y.values).max() <= 2**53
    typed = type_column(y, weights, "integer" if is_countable else "continuous", pair)
    assert typed.column is not None
    return typed.column
