"""A table as it comes, with a type for each column: for a fit, and for its queries."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils import Tags

from ..._adaptive.patches.large_table import table_shape
from ..._core.parameters import check_width, is_auto, is_list
from ..._core.typing import Array, Bounds
from ..._core.warnings import DataWarning, warn
from ..._data.raw_column import RawColumn
from ..._data.raw_table import RawTable, read_query_table
from ..._data.reader import record_features
from ..._data.rows import Rows, read_row_weights
from .inference import OPEN, TYPES, TypeChoice, follows, type_column
from .spelling import (
    check_separator,
    warn_of_missing_codes,
    warn_of_spellings,
    warn_of_text,
)
from .typed import TypedColumn, check_zones


class NumberPolicy(Enum):
    """Whether whole numbers that never repeat are ignored as an identifier."""

    MAY_BE_KEYS = auto()
    KEYS_BESIDE_LABELS = auto()  # a table of nothing but numbers is used whole
    NEVER_KEYS = auto()
    WITH_BOOLEANS = auto()  # never, and booleans and numeric labels are numbers too


class TypedTable(NamedTuple):
    """The user's table, with the type of each column and the weight of each row."""

    table: RawTable
    types: list[str]  # of every column
    # Those that are modelled, by position, in an order that does not depend on it.
    columns: dict[int, TypedColumn]
    unordered: set[int]  # those that the user calls "categorical"
    raw: dict[int, RawColumn]  # of the rows that have weight
    weights: Rows  # of those rows
    kept: Array  # which of the user's rows they are

    @classmethod
    def read(
        cls,
        table: RawTable,
        sample_weight: Any,
        weight_kind: str,
        column_types: Any,
        bounds: Any = None,
        numbers: NumberPolicy = NumberPolicy.MAY_BE_KEYS,
    ) -> TypedTable:
        asked = read_column_types(column_types, table)
        all_rows = table.columns(skipped=ignored_columns(column_types, table))
        for k in all_rows.keys() - asked.keys():
            is_measured = (
                all_rows[k].is_huge and numbers is not NumberPolicy.MAY_BE_KEYS
            )
            if is_measured or numbers is NumberPolicy.WITH_BOOLEANS:
                all_rows[k] = all_rows[k].as_floats()
        has_labels = any(c.as_floats().kind == "label" for c in all_rows.values())
        may_be_keys = numbers is NumberPolicy.MAY_BE_KEYS
        may_be_keys |= numbers is NumberPolicy.KEYS_BESIDE_LABELS and has_labels
        weights, kept = read_row_weights(sample_weight, table.shape[0], weight_kind)
        raw = {k: each.take(kept).without_float_noise() for k, each in all_rows.items()}
        limits = read_bounds(bounds, table, raw)
        types, columns = typed_columns(raw, weights, asked, limits, may_be_keys)
        unordered = {k for k, name in asked.items() if name == "categorical"}
        return cls(table, types, columns, unordered, raw, weights, kept)

    @property
    def keys(self) -> list[Any]:
        """The names of the columns, or for an array their positions."""
        return self.table.names or list(range(self.table.shape[1]))

    def record(self, estimator: Any, X: Any) -> None:
        """Set `n_features_in_`, `feature_names_in_` and `column_types_`."""
        record_features(estimator, X, np.empty((0, self.table.shape[1])))
        estimator.column_types_ = dict(zip(self.keys, self.types, strict=True))

    def by_column(self, values: Array) -> Array:
        """From the order of `columns` to the user's, with 0 for ignored columns."""
        result = np.zeros(self.table.shape[1])
        result[list(self.columns)] = values
        return result


def read_typed_queries(
    estimator: Any, X: Any, wanted: Collection[int]
) -> dict[int, RawColumn]:
    """The wanted columns of rows for a fitted estimator, by their positions."""
    table = read_query_table(estimator, X)
    return {k: table.column(k) for k in wanted}


def read_typed_row(
    estimator: Any, row: Any, wanted: Collection[int]
) -> dict[int, RawColumn]:
    """As `read_typed_queries`, but also from a dict, a Series or a flat array."""
    keys = list(estimator.column_types_)
    is_named = hasattr(estimator, "feature_names_in_")
    if hasattr(row, "columns") or np.asarray(row, object).ndim > 1:
        return read_typed_queries(estimator, row, wanted)
    if isinstance(row, Mapping) or (is_named and hasattr(row, "keys")):
        if absent := [keys[k] for k in sorted(wanted) if keys[k] not in row]:
            raise ValueError(
                f"The row lacks the columns {absent}. Use None for a missing value."
            )
        row = [row.get(key) for key in keys]
    cells = list(row) if np.iterable(row) and not isinstance(row, str) else [row]
    if len(cells) != len(keys):
        raise ValueError(f"The row has {len(cells)} values, and X had {len(keys)}.")
    return {
        k: RawColumn.of_objects(f"column {keys[k]!r} of X", [cells[k]]) for k in wanted
    }


def with_raw_tables(tags: Tags) -> Tags:
    tags.input_tags.allow_nan = True
    tags.input_tags.string = True
    return tags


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


def check_table_width(X: Any, column_types: Any) -> None:
    """Before any column is read. Those that the user ignores do not count."""
    names = column_types.values() if isinstance(column_types, Mapping) else []
    check_width(table_shape(X)[1] - sum(str(name) == "ignored" for name in names))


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
        k: read_bound_pair(pair, raw[k])
        for k, pair in pairs.items()
        if pair is not None and k in raw
    }


def read_bound_pair(pair: Any, column: RawColumn) -> Bounds:
    numbers = column.as_times().as_numbers()
    if numbers is None:
        raise ValueError(f"bounds are given for {column.title}, which has no numbers.")
    if is_list(pair) and len(pair) == 2:
        ends = RawColumn.of_objects("bounds", pair).as_times().as_numbers()
        if ends is not None and ends.may_be(numbers.kind):
            check_zones(ends, numbers.zone, f"{column.title} has")
            low, high = np.where(np.isnan(ends.values), OPEN, ends.values).tolist()
            if low < high:
                return low, high
    raise ValueError(
        f"The bounds of {column.title} must be two {numbers.kind}s (low, high) with "
        f"low < high, and None for an open side; got {pair!r}."
    )


def typed_columns(
    raw: dict[int, RawColumn],
    weights: Rows,
    asked: dict[int, str],
    bounds: dict[int, Bounds],
    numbers_may_be_keys: bool,
) -> tuple[list[str], dict[int, TypedColumn]]:
    """`raw` has all columns but those that the user calls "ignored"."""
    check_separator(list(raw.values()))
    typed = {
        k: type_column(
            column, weights, asked.get(k), bounds.get(k, OPEN), numbers_may_be_keys
        )
        for k, column in raw.items()
    }
    measured = [
        raw[k].values for k, each in typed.items() if each.column and each.column.axis
    ]
    for k in [k for k in typed if raw[k].kind == "number" and not typed[k].column]:
        if any(follows(x, raw[k].values) for x in measured):  # so it is a time
            typed[k] = type_column(raw[k], weights, "integer", bounds.get(k, OPEN))
    ordered = sorted(typed.items(), key=lambda item: item[1].signature)
    columns = {k: each.column for k, each in ordered if each.column}
    reasons = {k: f"{raw[k].title} ({t.reason})" for k, t in typed.items() if t.reason}
    is_explained = {
        k: _warn_if_misread(raw[k], typed[k]) for k in typed if k not in asked
    }
    if not columns:
        details = f": {_listed(reasons.values())}" if reasons else ""
        raise ValueError(
            f"No column is left to model, as all are ignored{details}. Give a column "
            "its type in column_types."
        )
    if listed := _listed(
        each
        for k, each in reasons.items()
        if not is_explained.get(k) and typed[k].reason != "empty"
    ):
        warn(
            DataWarning,
            f"These are ignored: {listed}. To confirm that, call them 'ignored' in "
            "column_types. To model one, give its type there.",
        )
    types = asked | {k: each.type for k, each in typed.items()}
    return [types[k] for k in sorted(types)], columns


def _listed(reasons: Iterable[str]) -> str:
    return ", ".join(reasons).replace(" of X (", " (")


def _warn_if_misread(raw: RawColumn, choice: TypeChoice) -> bool:
    """Says whether a warning has told why the column is text."""
    column = choice.column
    if raw.kind == "number" and column:
        warn_of_missing_codes(raw.title, raw.values)
    if raw.kind != "label" or raw.is_category or (column and column.kind != "label"):
        return False
    if warn_of_text(raw, "read as categories" if column else "ignored"):
        return True
    if column:
        warn_of_spellings(raw.title, column.levels)
    return False
