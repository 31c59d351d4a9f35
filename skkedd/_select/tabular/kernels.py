"""The kernels of a table with categories and gaps: the search, and one for each row."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._data.support import Support
from ..._data.thinning import thinned_with_index
from ..._model.parts import shares_with_guard
from ..._model.tabular.mixture import MixedComponents
from ..._sums import Execution
from ..._sums.table.levels import Transitions
from ..._typing import Array, Random
from ..mixture.row_kernels import RowKernels
from ..mixture.search import (
    FARTHEST_EM_ROW,
    MOST_EM_ROWS,
    Freedom,
    KernelSearch,
    report_step,
)
from ..mixture.transitions import Labels, level_shares
from .imputation import Donors, first_guess
from .training_rows import TrainingRows
from .transformations import Encoding


class FinishedSearch(NamedTuple):
    search: KernelSearch
    encoding: Encoding
    few: TrainingRows  # the rows that the search saw

    @property
    def completion(self) -> "Completion":
        """From the kernels so far."""
        search = self.search
        kernels = search.parameters.kernels(search.rows, search.labels.codes)
        return Completion(self.encoding, Donors(kernels, self.few.lacks))

    def guard(self, shares: tuple[Array, ...], execution: Execution) -> MixedComponents:
        """In it the categories are independent, and their levels have these shares."""
        return MixedComponents(
            self.search.guard.components(Support(), execution),
            np.zeros((1, len(shares)), dtype=np.intp),
            tuple(Transitions(each, stay=0.0) for each in shares),
        )


class Completion(NamedTuple):
    encoding: Encoding
    donors: Donors

    def of(
        self, rows: TrainingRows, rng: Random, smooths_levels: bool = False
    ) -> tuple[Array, Array]:
        """The encoded numbers and the codes of the rows, with their gaps filled."""
        Y = self.encoding.encode(rows.positions)
        # The search drew far rows in, and would extrapolate to their true place.
        X = np.hstack([Y.clip(-FARTHEST_EM_ROW, FARTHEST_EM_ROW), rows.codes])
        drawn, codes = self.donors.complete(X, rows.lacks, rng, smooths_levels)
        return np.where(np.isnan(Y), drawn, Y), codes


class PlacedKernels(NamedTuple):
    numbers: Array  # of the rows, encoded and with their gaps filled
    parts: tuple[MixedComponents, MixedComponents]  # the rows' kernels, and the guard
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
    shares = level_shares(rows.codes, rows.table.weights, n_codes)
    few = _thinned(rows)
    if not few.d:
        freedom = Freedom(is_full=False, adaptivity=0.0)

    report_step(execution, 1, "a first fit")
    is_scored = _can_be_scored(few.codes, rows.codes)
    encoding, search = _first_fit(options, few, shares, is_scored, n, freedom, rng)
    found = FinishedSearch(search, encoding, few)
    search.finish(execution, lambda: _refill(found, rng))
    return found


def place_kernels(
    found: FinishedSearch,
    rows: TrainingRows,
    n: float,
    rng: Random,
    execution: Execution,
) -> PlacedKernels:
    """A kernel on every row, and the guard."""
    report_step(execution, 4, f"placing all {len(rows.table):,}")
    Y, codes = found.completion.of(rows, rng)
    parameters = found.search.rescaled(rows.table.effective_size)
    kernels = RowKernels(found.search, parameters, Support(), execution)
    placed = kernels.components(Y, codes, rows.table.weights)
    shares = tuple(each.shares for each in placed.transitions)
    parts = placed, found.guard(shares, execution)
    return PlacedKernels(Y, parts, shares_with_guard(n))


def _thinned(rows: TrainingRows) -> TrainingRows:
    few, index = thinned_with_index(rows.table, MOST_EM_ROWS)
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


def _refill(found: FinishedSearch, rng: Random) -> None:
    """Draw the gaps anew, from the kernels so far."""
    search, _, few = found
    if np.isnan(few.table.X).any():
        Y, codes = found.completion.of(few, rng, smooths_levels=True)
        search.use(replace(few.table, X=Y), search.labels._replace(codes=codes))
