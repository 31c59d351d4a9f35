"""From typed columns to the estimate of a table."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._data.points import Table
from ..._data.rows import Rows
from ..._data.support import Support
from ..._data.thinning import thinned_with_index
from ..._frames.raw import RawColumn
from ..._model.bandwidth import Bandwidth
from ..._model.components import Components
from ..._model.tabular.column import TypedColumn
from ..._model.tabular.estimate import TabularEstimate
from ..._model.tabular.mixture import MixedComponents
from ..._sums import Execution
from ..._sums.table.mixed import Transitions
from ..._typing import Array
from ..table.kernel_search import FARTHEST, MOST_ROWS, Freedom, KernelSearch
from ..table.transitions import Labels, keeping_shares
from .imputation import Donors, first_guess
from .training_rows import TrainingRows, training_rows
from .transformations import Encoding, encodings


def fit_tabular(
    columns: dict[int, TypedColumn],
    raw: dict[int, RawColumn],
    weights: Rows,
    execution: Execution,
) -> TabularEstimate:
    rng = np.random.default_rng(0)  # the same table always gives the same fit
    rows = training_rows(columns, raw, weights, rng)
    n_codes = [column.n_codes for column in columns.values() if column.n_codes]
    options = encodings([c for c in columns.values() if c.axis], rows, execution)
    fit = fit_kernels(options, rows, n_codes, weights.n, Freedom(), rng, execution)
    return TabularEstimate(
        columns, fit.encoding.columns, fit.parts, fit.shares, rows.table
    )


class KernelFit(NamedTuple):
    encoding: Encoding
    numbers: Array  # of the rows, encoded and with their gaps filled
    parts: tuple[MixedComponents, MixedComponents]  # the rows' kernels, and the guard
    shares: Array


def fit_kernels(
    options: list[Encoding],
    rows: TrainingRows,
    n_codes: list[int],
    n: float,
    freedom: Freedom,
    rng: Any,
    execution: Execution,
) -> KernelFit:
    """A kernel for each of the rows, which stand for n observations."""
    shares = _level_shares(rows.codes, rows.table.weights, n_codes)
    few = _thinned(rows)
    if not few.d:
        freedom = Freedom(is_full=False, adaptivity=0.0)

    execution.report("Kernels, step 1 of 4: a first fit")
    is_scored = _can_be_scored(few.codes, rows.codes)
    encoding, search = _first_fit(options, few, shares, is_scored, n, freedom, rng)
    execution.report("Kernels, step 2 of 4: how their sizes vary")
    _refill(search, encoding, few, rng)
    search.choose_adaptivity()
    execution.report("Kernels, step 3 of 4: their shape")
    _refill(search, encoding, few, rng)
    search.choose_shape()

    execution.report(f"Kernels, step 4 of 4: placing all {len(rows.table):,}")
    Y, codes = _completed(search, few, encoding, rows, rng, smooths_levels=False)
    parts = _parts(search, replace(rows.table, X=Y), codes, execution)
    guard_share = 1 / (n + 1)
    return KernelFit(encoding, Y, parts, np.array([1 - guard_share, guard_share]))


def _level_shares(
    codes: Array, weights: Array, n_codes: list[int]
) -> tuple[Array, ...]:
    found = []
    for column, count in zip(codes.T, n_codes, strict=True):
        is_known = ~np.isnan(column)
        totals = np.bincount(column[is_known].astype(np.intp), weights[is_known], count)
        found.append(totals / totals.sum())
    return tuple(found)


def _thinned(rows: TrainingRows) -> TrainingRows:
    few, index = thinned_with_index(rows.table, MOST_ROWS)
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
    rng: Any,
) -> tuple[Encoding, KernelSearch]:
    """The better encoding, with its rough fit. All see the same values in the gaps."""
    Y = options[0].encode(few.positions)
    Y, codes = first_guess(Y, few.codes, few.table.weights, shares, rng)
    positions = np.where(np.isnan(few.positions), options[0].decode(Y), few.positions)
    labels = Labels(codes, is_scored, shares)
    fits = []
    for encoding in options:
        table = replace(few.table, X=encoding.encode(positions))
        search = KernelSearch(table, n, encoding.rounding, freedom, labels)
        fits.append((search.score(encoding.columns, positions), encoding, search))
    return max(fits, key=lambda fit: fit[0])[1:]


def _refill(
    search: KernelSearch, encoding: Encoding, few: TrainingRows, rng: Any
) -> None:
    """Draw the gaps anew, from the kernels so far."""
    if np.isnan(few.table.X).any():
        Y, codes = _completed(search, few, encoding, few, rng, smooths_levels=True)
        search.use(replace(few.table, X=Y), search.labels._replace(codes=codes))


def _completed(
    search: KernelSearch,
    few: TrainingRows,
    encoding: Encoding,
    rows: TrainingRows,
    rng: Any,
    smooths_levels: bool,
) -> tuple[Array, Array]:
    """The encoded numbers and the codes of `rows`. The search has seen `few`."""
    kernels = search.parameters.kernels(search.rows, search.labels.codes)
    Y = encoding.encode(rows.positions)
    # The search drew far rows in, and would extrapolate from there to their true place.
    X = np.hstack([Y.clip(-FARTHEST, FARTHEST), rows.codes])
    drawn, codes = Donors(kernels, few.lacks).complete(
        X, rows.lacks, rng, smooths_levels
    )
    return np.where(np.isnan(Y), drawn, Y), codes


def _parts(
    search: KernelSearch, rows: Table, codes: Array, execution: Execution
) -> tuple[MixedComponents, MixedComponents]:
    """A kernel on every row, and the guard, in which the categories are independent."""
    parameters = search.rescaled(rows.effective_size)
    bandwidth = Bandwidth.of_matrix(parameters.matrix)
    n_codes = [len(each.shares) for each in parameters.transitions]
    shares = _level_shares(codes, rows.weights, n_codes)

    pulled = parameters.centres(rows.X)
    # EM saw only some of the rows. Draws should have the mean of all, as with shares.
    pulled += rows.weights @ (rows.X - pulled)
    centres = Table(pulled, rows.weights, rows.weights)
    sizes = search.sizes(bandwidth, rows.X)
    numbers = Components(centres, bandwidth, Support(), execution, sizes)
    transitions = tuple(map(keeping_shares, parameters.transitions, shares))

    middle = Table(search.guard.mean[None], np.ones(1), np.ones(1))
    wide = Bandwidth.of_matrix(search.guard.covariance)
    guard = Components(middle, wide, Support(), execution)
    independent = tuple(Transitions(each, stay=0.0) for each in shares)
    return (
        MixedComponents(numbers, codes, transitions),
        MixedComponents(guard, codes[:1], independent),
    )
