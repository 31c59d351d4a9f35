"""The estimate of a large table with categories and gaps, whose rows share kernels."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._data.patches.lots import held_out_lots
from ..._data.points import Table
from ..._data.support import Support
from ..._frames.reading import RawTable
from ..._model.columns.typed import TypedColumn
from ..._model.parts import shares_with_guard
from ..._model.tabular.estimate import TabularEstimate, encode_rows
from ..._streaming.large import LargeTable
from ..._typing import Array, Random
from ..mixture.row_kernels import RowKernels
from ..patches.fit import PatchTask, fit_patches, guarded_scorer, typical_kernel
from ..patches.gathering import Encoded
from .kernels import Completion, FinishedSearch
from .training_rows import TrainingRows, spread_over_cells


def patch_estimate(
    columns: dict[int, TypedColumn],
    found: FinishedSearch,
    pilot: TrainingRows,
    n: float,
    large: LargeTable,
) -> TabularEstimate | None:
    """The pilot has n observations. None means that each row should get a kernel."""
    growth = large.pilot.n / n
    search = found.search
    execution = large.execution
    parameters = search.rescaled(growth * pilot.table.effective_size)
    typical = typical_kernel(search, pilot.table, 0)
    kernels = RowKernels(search, parameters, Support(), execution)
    guard = found.guard(search.labels.shares, execution)
    encoder = partial(_encode, columns, found.completion, pilot.are_copies)
    scorer = guarded_scorer(guard, large.pilot.n)
    if not (fit := fit_patches(PatchTask(large, encoder, kernels, typical, scorer))):
        return None
    places, weights = fit.stand_ins()
    stand_ins = RawTable(large.pilot.X).rows(places)
    X = _as_training_rows(columns, stand_ins, np.random.default_rng(0))[0].table.X
    return TabularEstimate(
        {k: replace(c, unseen=c.unseen / growth) for k, c in columns.items()},
        found.encoding.columns,
        (fit.components(), guard),
        shares_with_guard(large.pilot.n),
        Table(X, weights, weights).divided_by(weights.sum()),
    )


def _encode(
    columns: dict[int, TypedColumn],
    completion: Completion,
    are_copies: bool,
    X: Any,
    rng: Random,
) -> Encoded:
    rows, given = _as_training_rows(columns, X, rng)
    return Encoded(*completion.of(rows, rng), held_out_lots(given, are_copies, rng))


def _as_training_rows(
    columns: dict[int, TypedColumn], X: Any, rng: Random
) -> tuple[TrainingRows, Array]:
    """The rows in their own order, spread over their cells; and the same unspread."""
    table = RawTable(X)
    raw = {k: table.column(k) for k in columns}
    positions, codes, _ = encode_rows(columns, raw)
    lacks = np.column_stack([np.isnan(column.values) for column in raw.values()])
    spread = np.hstack([spread_over_cells(columns, positions, rng), codes])
    ones = np.broadcast_to(1.0, len(spread))
    rows = TrainingRows(Table(spread, ones, ones), lacks, positions.shape[1])
    return rows, np.hstack([positions, codes])
