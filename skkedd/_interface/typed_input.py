"""Reading a table as it comes, for a fit and for the queries after it."""

from collections.abc import Collection, Mapping
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils import Tags

from .._data.rows import Rows
from .._data.sample import read_row_weights
from .._frames.raw import RawColumn
from .._frames.reading import RawTable
from .._input.fitted import check_names, record_features
from .._input.lazy import in_memory
from .._input.numbers import check_dense
from .._select.columns.schema import (
    Schema,
    find_schema,
    ignored_columns,
    read_bounds,
    read_column_types,
)
from .._typing import Array


class NumberPolicy(Enum):
    """Whether whole numbers that never repeat are ignored as an identifier."""

    MAY_BE_KEYS = auto()
    KEYS_BESIDE_LABELS = auto()  # a table of nothing but numbers is used whole
    NEVER_KEYS = auto()
    WITH_BOOLEANS = auto()  # never, and booleans and numeric labels are numbers too


class TypedTable(NamedTuple):
    table: RawTable
    schema: Schema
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
    ) -> "TypedTable":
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
        raw = all_rows
        if len(kept) < table.shape[0]:
            raw = {k: column.take(kept) for k, column in all_rows.items()}
        limits = read_bounds(bounds, table, raw)
        schema = find_schema(raw, weights, asked, limits, may_be_keys)
        return cls(table, schema, raw, weights, kept)

    @property
    def keys(self) -> list[Any]:
        """The names of the columns, or for an array their positions."""
        return self.table.names or list(range(self.table.shape[1]))

    def record(self, estimator: Any, X: Any) -> None:
        """Set `n_features_in_`, `feature_names_in_` and `column_types_`."""
        record_features(estimator, X, np.empty((0, self.table.shape[1])))
        estimator.column_types_ = dict(zip(self.keys, self.schema.types, strict=True))

    def by_column(self, values: Array) -> Array:
        """From the order of the schema to the user's, with 0 for ignored columns."""
        result = np.zeros(self.table.shape[1])
        result[list(self.schema.columns)] = values
        return result


def read_typed_queries(
    estimator: Any, X: Any, wanted: Collection[int]
) -> dict[int, RawColumn]:
    """The wanted columns of rows for a fitted estimator, by their positions."""
    X = in_memory(X)[0]
    if estimator.n_features_in_ == 1 and not hasattr(X, "columns"):
        check_dense(X)
        X = np.asanyarray(X, None if hasattr(X, "dtype") else object)
        if X.ndim < 2:  # as for the densities of one feature
            return RawTable(X.reshape(-1, 1)).columns()
    table = RawTable(X)
    check_names(estimator, X if table.names else np.empty((0, table.shape[1])))
    return table.columns(skipped=set(range(table.shape[1])).difference(wanted))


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
