"""From the positions of a table's numbers to the scale on which kernels are placed."""

import math
from typing import NamedTuple

import numpy as np

from ..._data.rows import Rows
from ..._data.sample import Sample
from ..._model.columns.transformation import Barrier, Transformation
from ..._model.columns.transformed import Column, by_column
from ..._model.columns.typed import TypedColumn
from ..._sums import Execution
from ..._typing import Array
from ..mixture.search import Rounding
from ..transformations.families import choose_transformation
from ..transformations.standard import StandardColumn, rounding_of
from .training_rows import TrainingRows

# In deviations of the column. A shorter barrier piles a kernel's tail up at the bound,
# and a longer one bends relations between columns (benchmarks/tabular.py).
_BARRIER_LENGTH = 0.3


class Encoding(NamedTuple):
    """Its methods take rows of shape (n_rows, d), and leave NaN as it is."""

    columns: tuple[Column, ...]
    rounding: Rounding  # what is left after spreading values over their decimal cells

    def encode(self, positions: Array) -> Array:
        return by_column(Column.encode, self.columns, positions)

    def decode(self, Y: Array) -> Array:
        return by_column(Column.decode, self.columns, Y)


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
        known = Rows(x[is_known, None], rows.table.weights[is_known], counted=False)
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
) -> Column:
    quartiles = np.quantile(transformation(data.draws), [0.25, 0.75])
    length = _BARRIER_LENGTH * (float(np.ptp(quartiles)) / 1.35 or 1.0)
    for side, end in zip((1, -1), ends, strict=True):
        if math.isfinite(end):
            column = Column(data.centre, data.scale, transformation)
            barrier = Barrier(column.encode(np.array([end])).item(), side * length)
            transformation = Transformation((*transformation.stages, barrier))
    return Column(data.centre, data.scale, transformation)
