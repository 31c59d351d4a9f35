"""From typed columns to the estimate of a table."""

import numpy as np

from ..._data.rows import Rows
from ..._frames.raw import RawColumn
from ..._model.columns.typed import TypedColumn
from ..._model.tabular.estimate import TabularEstimate
from ..._streaming.large import LargeTable
from ..._sums import Execution
from ..mixture.search import Freedom
from .kernels import place_kernels, search_kernels
from .patches import patch_estimate
from .training_rows import training_rows
from .transformations import encodings


def fit_tabular(
    columns: dict[int, TypedColumn],
    raw: dict[int, RawColumn],
    weights: Rows,
    execution: Execution,
    large: LargeTable | None = None,
) -> TabularEstimate:
    """If the table is `large`, the other arguments are of its pilot."""
    rng = np.random.default_rng(0)  # the same table always gives the same fit
    rows = training_rows(columns, raw, weights, rng)
    n_codes = [column.n_codes for column in columns.values() if column.n_codes]
    options = encodings([c for c in columns.values() if c.axis], rows, execution)
    found = search_kernels(options, rows, n_codes, weights.n, Freedom(), rng, execution)
    if large and (shared := patch_estimate(columns, found, rows, weights.n, large)):
        return shared
    fit = place_kernels(found, rows, weights.n, rng, execution)
    return TabularEstimate(
        columns, found.encoding.columns, fit.parts, fit.shares, rows.table
    )
