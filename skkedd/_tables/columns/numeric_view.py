"""A table as it comes, as the matrix of numbers that a plain estimate needs."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ..._core.arrays import TILE_SIZE, chunks
from ..._core.parameters import is_auto
from ..._core.typing import Array, Random
from ..._data.raw_table import RawTable
from ..._data.rows import Rows, read_row_weights
from ..._data.sample import Sample
from ..._data.thinning import thinned
from ..._density.plain import PlainEstimate
from ..._storage import Storable, stored_as
from ...bandwidth._base import BandwidthSelector
from ...bandwidth._problem import SelectionProblem
from ...bandwidth._resolve import resolve_bandwidth
from ...kernels._bandwidth import Bandwidth
from .features import ColumnFeatures, Features, Inputs, distinct_rows, find_features
from .table import NumberPolicy, TypedTable, read_typed_queries, with_raw_tables

_PENALTY = 1e9  # a squared distance, for a donor that lacks a wanted value


@stored_as("numeric view")
@dataclass(frozen=True, eq=False)
class NumericView:
    """Numbers keep their units, and a label becomes a 0/1 column for each level.

    A missing value takes the value of the nearest training row, as in hot-deck
    imputation (Andridge and Little 2010). A mean would put the row between clusters.
    """

    features: Features
    owners: Array  # (d,): for each column of the matrix, its index in the features
    levels: Array  # (d,): the value that it flags, or NaN if it is the number itself
    donors: Array  # (m, n_columns): rows in ordinal encoding
    # (3, n_columns): for minus infinity, a missing value that no donor fills, and
    # infinity
    fill_values: Array

    @property
    def places(self) -> Array:
        """For each column of the matrix, its place in the user's table."""
        return np.array(list(self.features.columns))[self.owners]

    def matrix(self, values: Array, rng: Random | None = None) -> Array:
        """With `rng`, donors that are equally near are picked at random."""
        X = values[:, self.owners]
        if len(rows := np.flatnonzero(~np.isfinite(X).all(axis=1))):
            filled = self.completed(values[rows], rng)
            kinds = filled == -np.inf, np.isnan(filled), filled == np.inf
            X[rows] = np.select(kinds, list(self.fill_values), filled)[:, self.owners]
        is_flag = ~np.isnan(self.levels)
        X[:, is_flag] = X[:, is_flag] == self.levels[is_flag]
        return X

    def by_column(self, values: Array, n_columns: int) -> Array:
        """The last axis becomes the user's columns, with NaN for those not in view.

        A label gets the entry of its last level, which for a boolean is True.
        """
        result = np.full((*values.shape[:-1], n_columns), np.nan)
        result[..., self.places] = values
        return result

    def completed(self, values: Array, rng: Random | None = None) -> Array:
        """With the missing values of each row taken from its donor."""
        filled = values.copy()
        rows = np.flatnonzero(np.isnan(values).any(axis=1))
        for part in chunks(len(rows), max(4 * TILE_SIZE // len(self.donors), 16)):
            some = values[rows[part]]
            donors = self.donors[self._nearest(some, rng)]
            filled[rows[part]] = np.where(np.isnan(some), donors, some)
        return filled

    def _nearest(self, values: Array, rng: Random | None) -> Array:
        """By the values that a row has. One that a donor lacks counts as 1."""
        rows = self.features.expand(values)
        donors = self._donor_inputs
        is_known = ~rows.is_missing[:, self.features.owners]  # (n_rows, p)
        squares = (
            is_known @ donors.near.T**2 - 2 * (rows.near * is_known) @ donors.near.T
        )
        squares += np.where(np.isnan(values), _PENALTY, 1) @ np.isnan(self.donors).T
        squares = squares.round(6)  # so that rounding errors break no ties
        if rng is not None:
            squares += 5e-7 * rng.random(squares.shape)
        return squares.argmin(axis=1)

    @cached_property
    def _donor_inputs(self) -> Inputs:
        return self.features.expand(self.donors)


_MOST_LEVELS = 16  # of one label; each adds a dimension to every distance
_MOST_DONORS = 2000  # rows, to search for each row that has a missing value


def find_view(
    features: Features, values: Array, weights: Rows, wants_labels: bool = True
) -> NumericView:
    """Labels are in view if they are wanted, or if the table has nothing else."""
    columns = list(features.columns.values())
    wants_labels |= not any(each.is_ordered for each in columns)
    owners = []
    levels = []
    for k in np.argsort(list(features.columns)):
        if columns[k].is_ordered or wants_labels:
            found = [np.nan] if columns[k].is_ordered else _common_levels(columns[k])
            owners += [k] * len(found)
            levels += found
    donors = thinned(distinct_rows(values, features.typed, weights)[0], _MOST_DONORS).X
    fill_values = np.transpose([_fill_values(x) for x in values.T])
    return NumericView(
        features, np.array(owners), np.array(levels), donors, fill_values
    )


def view_sample(view: NumericView, values: Array, weights: Rows) -> Sample:
    columns = view.features.typed
    names = tuple(columns[k].title for k in view.owners)
    matrix = view.matrix(values, np.random.default_rng(0))
    return Sample(weights.moved(np.ascontiguousarray(matrix)), names)


def _common_levels(column: ColumnFeatures) -> list[float]:
    order = np.argsort(-column.shares.round(12), kind="stable")
    commonest = column.flagged[order]
    return sorted(commonest[~np.isnan(commonest)][:_MOST_LEVELS]) or [0.0]


def _fill_values(x: Array) -> list[float]:
    """An infinity lies one range beyond the other values."""
    finite = x[np.isfinite(x)]
    if not len(finite):
        return [-1.0, 0.0, 1.0]
    low = finite.min()
    high = finite.max()
    span = high - low or 1.0
    return [low - span, np.median(finite), high + span]


# --------------------------------------------------------------------------------------
# What the classifier, the detector and the clustering share: taking a raw table.


class ViewedTable(NamedTuple):
    data: TypedTable
    view: NumericView
    values: Array  # of the rows that have weight, in ordinal encoding

    @classmethod
    def of(cls, data: TypedTable, wants_labels: bool = True) -> "ViewedTable":
        features, values = find_features(data)
        return cls(
            data, find_view(features, values, data.weights, wants_labels), values
        )

    @property
    def is_as_given(self) -> bool:
        """Whether the view has the user's columns, and no others."""
        return np.array_equal(self.view.places, np.arange(self.data.table.shape[1]))

    @property
    def weighted(self) -> Rows:
        return self.data.weights.moved(self.values)

    def sample(self) -> Sample:
        return view_sample(self.view, self.values, self.data.weights)

    def whole(
        self, X: Any, sample_weight: Any, weight_kind: str
    ) -> tuple[Array, Rows, Array | slice]:
        """All of the user's rows, those that have weight, and which those are.

        X is read again if this table is only a pilot, or lacks rows of weight 0.
        """
        table = RawTable(X)
        n_rows = table.shape[0]
        if len(self.values) == n_rows:
            return self.values, self.weighted, slice(None)
        features = self.view.features
        every = np.empty((n_rows, len(features.columns)))
        for slot, (k, column) in enumerate(features.columns.items()):
            every[:, slot] = column.values(table.column(k))
        weights, kept = read_row_weights(sample_weight, n_rows, weight_kind)
        rows = slice(None) if len(kept) == n_rows else kept
        return every, weights.moved(every[rows]), rows

    def for_view(self, bandwidth: Any) -> Any:
        """From an entry for each of the user's columns, to one for each in view."""
        n_columns = self.data.table.shape[1]
        places = self.view.places
        shape = np.array(bandwidth, dtype=object).shape
        if shape == (n_columns,):
            return np.asarray(bandwidth)[places]
        if shape == (n_columns, n_columns) and not self.is_as_given:
            raise ValueError(
                "A bandwidth matrix needs a table of numbers, with no column ignored. "
                "Pass one bandwidth for each column, or 'auto'."
            )
        return bandwidth


def resolve_for_table(
    bandwidth: Any, problem: SelectionProblem, weight_kind: str
) -> tuple[Bandwidth, BandwidthSelector | None]:
    """The bandwidth, and its selector, which sees only the columns that vary."""
    sample = problem.sample
    is_used = np.ones(sample.n_features, dtype=bool)
    h = np.empty(sample.n_features)
    if isinstance(bandwidth, str | BandwidthSelector):
        is_used = ~sample.is_constant | sample.is_constant.all()
        h = h if is_used.all() else sample.column_scales
        column_names = tuple(np.array(sample.column_names, dtype=object)[is_used])
        rows = sample.rows.take(slice(None), is_used)
        problem = replace(
            problem, sample=replace(sample, rows=rows, column_names=column_names)
        )
    found, selector = resolve_bandwidth(bandwidth, problem, weight_kind)
    h[is_used] = found.h
    return Bandwidth(h, found.factor), selector


class TakesRawTables(Storable):
    column_types: Any
    _view: NumericView
    _estimate: PlainEstimate
    _policy = NumberPolicy.KEYS_BESIDE_LABELS  # under bandwidth="auto"
    bandwidth: Any
    n_features_in_: int

    def __sklearn_tags__(self) -> Tags:
        return with_raw_tables(super().__sklearn_tags__())

    def _typed(self, X: Any, sample_weight: Any, weight_kind: str) -> TypedTable:
        # Any other bandwidth asks for a plain sum, in which every column counts.
        policy = self._policy if is_auto(self.bandwidth) else NumberPolicy.WITH_BOOLEANS
        return TypedTable.read(
            RawTable(X), sample_weight, weight_kind, self.column_types, numbers=policy
        )

    def _values(self, X: Any) -> Array:
        """Rows in ordinal encoding."""
        check_is_fitted(self)
        features = self._view.features
        return features.values(read_typed_queries(self, X, features.columns))

    def _queries(self, X: Any) -> Array:
        values = self._values(X)
        return self._view.matrix(values)

    def _public_bandwidth(self, h: Array) -> Any:
        """From one for each column in view, to `bandwidth_`."""
        h = self._view.by_column(h, self.n_features_in_)
        return h.item() if self.n_features_in_ == 1 else h.copy()
