"""The rows of a table as the fit sees them: spread over cells, and transformed."""

import math
from typing import NamedTuple

import numpy as np

from ..._adaptive.families import choose_transformation
from ..._adaptive.kernel_search import Rounding
from ..._adaptive.standard import StandardColumn, rounding_of
from ..._adaptive.transformation import (
    Barrier,
    Transformation,
    TransformedColumn,
    by_column,
)
from ..._core.typing import Array, Random
from ..._data.points import Points
from ..._data.raw_column import RawColumn
from ..._data.repeats import independent_cells, tie_chance, ties_are_copies
from ..._data.rows import Rows
from ..._data.sample import Sample
from ..._sums.execution import Execution
from ..columns.typed import TypedColumn
from .estimate import encode_rows

_MOST_COPIES = 20_000  # in all; they then fill the cells of any table that needs them


class TrainingRows(NamedTuple):
    points: Points  # d positions and then c codes, with NaN for missing values
    lacks: Array  # (n_rows, n_columns): whether the user's value was missing
    d: int
    are_copies: bool = True  # whether equal rows are mostly copies, or else chance ties

    @property
    def positions(self) -> Array:
        return self.points.X[:, : self.d]

    @property
    def codes(self) -> Array:
        return self.points.X[:, self.d :]


def training_rows(
    columns: dict[int, TypedColumn], raw: dict[int, RawColumn], rows: Rows, rng: Random
) -> TrainingRows:
    """They depend on neither the order of the rows, nor whether counts are weights."""
    positions, codes, _ = encode_rows(columns, raw)
    lacks = np.column_stack([np.isnan(raw[k].values) for k in columns])
    d = positions.shape[1]
    n_values = d + codes.shape[1]
    # Missing values must compare as equal for rows to merge, which NaN does not.
    X = np.nan_to_num(np.hstack([positions, codes, lacks]), nan=np.inf)
    distinct = rows.moved(X).sorted.merged()
    X = np.where(np.isinf(distinct.X), np.nan, distinct.X)

    chances = list(map(tie_chance, X[:, :d].T, _cell_widths(columns)))
    cell_shares = np.where(np.isnan(X[:, :d]), 1, chances)
    points = independent_cells(Points(X, distinct.weights, distinct.own), cell_shares)
    are_copies = ties_are_copies(points)
    if d or lacks.any():
        points = _one_row_each(points)
    X = points.X.copy()
    X[:, :d] = spread_over_cells(columns, X[:, :d], rng)
    spread = Points(X[:, :n_values], points.weights, points.own)
    return TrainingRows(spread, X[:, n_values:] > 0, d, are_copies)


def spread_over_cells(
    columns: dict[int, TypedColumn], positions: Array, rng: Random
) -> Array:
    """A rounded value could lie anywhere in its cell. Ties would shrink the kernels."""
    return positions + _cell_widths(columns) * rng.uniform(-0.5, 0.5, positions.shape)


def _cell_widths(columns: dict[int, TypedColumn]) -> Array:
    return np.array([each.axis.cell_width for each in columns.values() if each.axis])


def _one_row_each(points: Points) -> Points:
    """Equal observations get rows of their own, as they will be moved apart."""
    counts = np.minimum(points.weights / points.own, points.weights * _MOST_COPIES)
    counts = np.maximum(np.rint(counts.round(6)), 1).astype(np.intp)
    weights = np.repeat(points.weights / counts, counts)
    return Points(np.repeat(points.X, counts, axis=0), weights, weights)


# In deviations of the column. A shorter barrier piles a kernel's tail up at the bound,
# and a longer one bends relations between columns (benchmarks/tabular.py).
_BARRIER_LENGTH = 0.3


class Encoding(NamedTuple):
    """Its methods take rows of shape (n_rows, d), and leave NaN as it is."""

    columns: tuple[TransformedColumn, ...]
    rounding: Rounding  # what is left after spreading values over their decimal cells

    def encode(self, positions: Array) -> Array:
        return by_column(TransformedColumn.encode, self.columns, positions)

    def decode(self, Y: Array) -> Array:
        return by_column(TransformedColumn.decode, self.columns, Y)


def encodings(
    columns: list[TypedColumn], rows: TrainingRows, execution: Execution
) -> list[Encoding]:
    """That which suits each column alone, and one that keeps relations linear.

    The columns are those that have an axis.
    """
    standard = []
    bent = []
    straight = []
    for k, (typed, x) in enumerate(zip(columns, rows.positions.T, strict=True), 1):
        assert typed.axis is not None
        execution.report(f"Transforming column {k} of {len(columns)}")
        is_known = ~np.isnan(x)
        known = Rows(x[is_known, None], rows.points.weights[is_known], counted=False)
        data = StandardColumn(Sample(known, (typed.title,)))
        transformation = choose_transformation(data, "auto", 0, is_alone=False)[1]
        standard.append(data)
        bent.append(_with_barriers(data, transformation, typed.axis.ends))
        straight.append(_with_barriers(data, Transformation(), typed.axis.ends))
    options = [bent] if bent == straight else [bent, straight]
    return [
        Encoding(tuple(option), rounding_of(standard, option, 0)) for option in options
    ]


def _with_barriers(
    data: StandardColumn, transformation: Transformation, ends: tuple[float, float]
) -> TransformedColumn:
    quartiles = np.quantile(transformation(data.draws), [0.25, 0.75])
    length = _BARRIER_LENGTH * (float(np.ptp(quartiles)) / 1.35 or 1.0)
    for side, end in zip((1, -1), ends, strict=True):
        if math.isfinite(end):
            column = TransformedColumn(data.centre, data.scale, transformation)
            barrier = Barrier(column.encode(np.array([end])).item(), side * length)
            transformation = Transformation((*transformation.stages, barrier))
    return TransformedColumn(data.centre, data.scale, transformation)
