"""From typed columns to the estimate of a table."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._adaptive.kernel_search import (
    MOST_EM_ROWS,
    Freedom,
    KernelSearch,
    RowKernels,
    report_step,
)
from ..._adaptive.patches.fit import (
    Encoded,
    PatchTask,
    draw_fold_keys,
    fit_patches,
    scorer_with_background,
    typical_kernel,
)
from ..._adaptive.patches.large_table import LargeTable
from ..._adaptive.transformation import log_jacobians
from ..._core.typing import Array, Random
from ..._data.boundary import Support
from ..._data.points import Points
from ..._data.raw_table import RawTable
from ..._data.thinning import thinned_with_index
from ..._density.mixture.components import MixedComponents, shares_with_background
from ..._density.mixture.em import FARTHEST_EM_ROW, Labels, level_shares
from ..._sums.execution import Execution
from ..._sums.multivariate.mixed import TransitionKernel
from ..columns.table import TypedTable
from ..columns.typed import TypedColumn
from .estimate import TabularEstimate, encode_rows
from .imputation import Donors, first_guess
from .rows import Encoding, TrainingRows, encodings, spread_over_cells, training_rows


def fit_tabular(
    data: TypedTable, execution: Execution, large: LargeTable | None, freedom: Freedom
) -> TabularEstimate:
    """If the table is `large`, `data` is only its pilot."""
    columns = data.columns
    n = data.weights.n
    rng = np.random.default_rng(0)  # the same table always gives the same fit

    # Each value becomes a position on an axis, the code of a level, or both.
    rows = training_rows(columns, data.raw, data.weights, rng)
    n_codes = [column.n_codes for column in columns.values() if column.n_codes]
    # The positions are transformed in up to two ways, of which EM keeps the better.
    with_axis = [column for column in columns.values() if column.axis]
    options = encodings(with_axis, rows, execution)
    found = search_kernels(options, rows, n_codes, n, freedom, rng, execution)

    if large and (shared := patch_estimate(columns, found, rows, n, large)):
        return shared
    placed = place_kernels(found, rows, n, rng, execution)
    return TabularEstimate(
        columns, found.encoding.columns, placed.parts, placed.shares, rows.points
    )


# --------------------------------------------------------------------------------------
# The kernels of a table with categories and missing values: the search, and one for
# each row.


class FinishedSearch(NamedTuple):
    """The kernel that EM found, and the transformations that it was found with."""

    search: KernelSearch
    encoding: Encoding
    few: TrainingRows  # the rows that the search saw

    @property
    def completion(self) -> "Completion":
        """From the kernels so far."""
        search = self.search
        kernels = search.parameters.kernels(search.rows, search.labels.codes)
        Y = self.encoding.encode(self.few.positions)
        extent = np.array([np.fmin.reduce(Y, initial=0), np.fmax.reduce(Y, initial=0)])
        return Completion(self.encoding, Donors(kernels, self.few.lacks), extent)

    def background(
        self, shares: tuple[Array, ...], execution: Execution
    ) -> MixedComponents:
        """In it the categories are independent, and their levels have these shares."""
        numbers = self.search.background.components(Support(), execution)
        return MixedComponents(
            numbers,
            np.zeros((len(numbers.points), len(shares)), dtype=np.intp),
            tuple(TransitionKernel(each, stay=0.0) for each in shares),
        )


class Completion(NamedTuple):
    """It imputes the missing values of rows, so that each can have a kernel."""

    encoding: Encoding
    donors: Donors
    extent: Array  # (2, d): of the encoded numbers that the search knew

    def of(
        self, rows: TrainingRows, rng: Random, smooths_levels: bool = False
    ) -> tuple[Array, Array]:
        """The encoded numbers and the codes of the rows, with nothing missing."""
        Y = self.encoding.encode(rows.positions)
        # The search drew far rows in, and would extrapolate to their true place.
        X = np.hstack([Y.clip(-FARTHEST_EM_ROW, FARTHEST_EM_ROW), rows.codes])
        drawn, codes = self.donors.complete(X, rows.lacks, rng, smooths_levels)
        # A drawn value gets a kernel too. Past the data, it would lead draws astray.
        return np.where(np.isnan(Y), drawn.clip(*self.extent), Y), codes


class PlacedKernels(NamedTuple):
    numbers: Array  # of the rows, encoded and with their missing values filled
    parts: tuple[MixedComponents, ...]  # the rows' kernels, and the background
    shares: Array


def search_kernels(
    options: list[Encoding],
    rows: TrainingRows,
    n_codes: list[int],
    n: float,
    freedom: Freedom,
    rng: Random,
    execution: Execution,
) -> FinishedSearch:
    """The rows stand for n observations."""
    shares = level_shares(rows.codes, rows.points.weights, n_codes)
    few = _thinned(rows)
    if not few.d:
        freedom = Freedom(is_full=False, adaptivity=0.0)

    report_step(execution, 1, "a first fit")
    is_scored = _can_be_scored(few.codes, rows.codes)
    encoding, search = _first_fit(
        options, few, shares, is_scored, n, freedom, rng, execution
    )
    found = FinishedSearch(search, encoding, few)
    search.finish(lambda: _refill(found, rng))
    return found


def place_kernels(
    found: FinishedSearch,
    rows: TrainingRows,
    n: float,
    rng: Random,
    execution: Execution,
) -> PlacedKernels:
    """A kernel on every row, and the background component."""
    report_step(execution, 4, f"placing all {len(rows.points):,}")
    Y, codes = found.completion.of(rows, rng)
    parameters = found.search.rescaled(rows.points.effective_size)
    kernels = RowKernels(found.search, parameters, Support(), execution)
    placed = kernels.components(Y, codes, rows.points.weights)
    shares = tuple(each.shares for each in placed.transitions)
    parts = placed, found.background(shares, execution)
    return PlacedKernels(Y, parts, shares_with_background(n))


def _thinned(rows: TrainingRows) -> TrainingRows:
    few, index = thinned_with_index(rows.points, MOST_EM_ROWS)
    return TrainingRows(few, rows.lacks[index], rows.d)


def _can_be_scored(few: Array, codes: Array) -> Array:
    """Which of the few codes are known, and did not lose all their fellows to thinning.

    EM would learn from a level that is left alone that levels seldom recur.
    """
    is_scored = ~np.isnan(few)
    for kept, every, known in zip(few.T, codes.T, is_scored.T, strict=True):
        levels = kept[known].astype(np.intp)
        totals = np.bincount(every[~np.isnan(every)].astype(np.intp))
        known[known] = (np.bincount(levels)[levels] > 1) | (totals[levels] == 1)
    return is_scored


def _first_fit(
    options: list[Encoding],
    few: TrainingRows,
    shares: tuple[Array, ...],
    is_scored: Array,
    n: float,
    freedom: Freedom,
    rng: Random,
    execution: Execution,
) -> tuple[Encoding, KernelSearch]:
    """The better encoding, with its rough fit. All see the same imputed values."""
    Y = options[0].encode(few.positions)
    Y, codes = first_guess(Y, few.codes, few.points.weights, shares, rng)
    positions = np.where(np.isnan(few.positions), options[0].decode(Y), few.positions)
    labels = Labels(codes, is_scored, shares)
    fits = []
    for encoding in options:
        points = replace(few.points, X=encoding.encode(positions))
        search = KernelSearch(points, n, encoding.rounding, freedom, execution, labels)
        score = search.score(log_jacobians(encoding.columns, positions))
        fits.append((score, encoding, search))
    return max(fits, key=lambda fit: fit[0])[1:]


def _refill(found: FinishedSearch, rng: Random) -> None:
    """Draw the missing values anew, from the kernels so far."""
    search, _, few = found
    if np.isnan(few.points.X).any():
        Y, codes = found.completion.of(few, rng, smooths_levels=True)
        search.use(replace(few.points, X=Y), search.labels._replace(codes=codes))


# --------------------------------------------------------------------------------------
# The estimate of a large table with categories and missing values, whose rows share
# kernels.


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
    parameters = search.rescaled(growth * pilot.points.effective_size)
    typical = typical_kernel(search, pilot.points, 0)
    kernels = RowKernels(search, parameters, Support(), execution)
    background = found.background(search.labels.shares, execution)
    encoder = partial(_encode, columns, found.completion, pilot.are_copies)
    scorer = scorer_with_background(background, large.pilot.n)
    if not (fit := fit_patches(PatchTask(large, encoder, kernels, typical, scorer))):
        return None
    places, weights = fit.coreset()
    coreset = RawTable(large.pilot.X).rows(places)
    X = _as_training_rows(columns, coreset, np.random.default_rng(0))[0].points.X
    return TabularEstimate(
        {k: replace(c, unseen=c.unseen / growth) for k, c in columns.items()},
        found.encoding.columns,
        (fit.components(), background),
        shares_with_background(large.pilot.n),
        Points(X, weights, weights).divided_by(weights.sum()),
    )


def _encode(
    columns: dict[int, TypedColumn],
    completion: Completion,
    are_copies: bool,
    X: Any,
    rng: Random,
) -> Encoded:
    rows, given = _as_training_rows(columns, X, rng)
    return Encoded(*completion.of(rows, rng), draw_fold_keys(given, are_copies, rng))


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
    rows = TrainingRows(Points(spread, ones, ones), lacks, positions.shape[1])
    return rows, np.hstack([positions, codes])
