"""The rows of a table as the fit sees them: independent, and spread over cells."""

from typing import NamedTuple

import numpy as np

from ..._data.points import Table
from ..._data.repeats import independent_cells, ties_are_copies
from ..._data.rows import Rows
from ..._frames.raw import RawColumn
from ..._model.columns.typed import TypedColumn
from ..._model.tabular.estimate import encode_rows
from ..._typing import Array, Random
from ..columns.distinct import middle_spans

_MOST_COPIES = 20_000  # in all; they then fill the cells of any table that needs them


class TrainingRows(NamedTuple):
    table: Table  # d positions and then c codes, with NaN for gaps
    lacks: Array  # (n_rows, n_columns): whether the user's value was missing
    d: int
    are_copies: bool = True  # whether equal rows are mostly copies, or else chance ties

    @property
    def positions(self) -> Array:
        return self.table.X[:, : self.d]

    @property
    def codes(self) -> Array:
        return self.table.X[:, self.d :]


def training_rows(
    columns: dict[int, TypedColumn], raw: dict[int, RawColumn], rows: Rows, rng: Random
) -> TrainingRows:
    """They depend on neither the order of the rows, nor whether counts are weights."""
    positions, codes, _ = encode_rows(columns, raw)
    lacks = np.column_stack([np.isnan(raw[k].values) for k in columns])
    d = positions.shape[1]
    n_values = d + codes.shape[1]
    # Gaps must compare as equal for rows to merge, which NaN does not.
    X = np.nan_to_num(np.hstack([positions, codes, lacks]), nan=np.inf)
    distinct = rows.moved(X).sorted.merged()
    X = np.where(np.isinf(distinct.X), np.nan, distinct.X)

    widths = _cell_widths(columns)
    cell_shares = np.where(np.isnan(X[:, :d]), 1, widths / middle_spans(X[:, :d]))
    table = independent_cells(Table(X, distinct.weights, distinct.own), cell_shares)
    are_copies = ties_are_copies(table)
    if d or lacks.any():
        table = _one_row_each(table)
    X = table.X.copy()
    X[:, :d] = spread_over_cells(columns, X[:, :d], rng)
    spread = Table(X[:, :n_values], table.weights, table.own)
    return TrainingRows(spread, X[:, n_values:] > 0, d, are_copies)


def spread_over_cells(
    columns: dict[int, TypedColumn], positions: Array, rng: Random
) -> Array:
    """A rounded value could lie anywhere in its cell. Ties would shrink the kernels."""
    return positions + _cell_widths(columns) * rng.uniform(-0.5, 0.5, positions.shape)


def _cell_widths(columns: dict[int, TypedColumn]) -> Array:
    return np.array([each.axis.cell_width for each in columns.values() if each.axis])


def _one_row_each(table: Table) -> Table:
    """Equal observations get rows of their own, as they will be moved apart."""
    counts = np.minimum(table.weights / table.own, table.weights * _MOST_COPIES)
    counts = np.maximum(np.rint(counts.round(6)), 1).astype(np.intp)
    weights = np.repeat(table.weights / counts, counts)
    return Table(np.repeat(table.X, counts, axis=0), weights, weights)
