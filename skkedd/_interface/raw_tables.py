"""What the classifier, the detector and the clustering share: taking a raw table."""

from typing import Any, NamedTuple

import numpy as np
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._base import StoresEstimate, read_queries
from .._data.rows import Rows
from .._data.sample import Sample, read_row_weights
from .._frames.reading import RawTable
from .._model.columns.numeric_view import NumericView
from .._model.plain import PlainEstimate
from .._parameters import is_auto
from .._select.columns.features import find_features
from .._select.columns.numeric_view import find_view, view_sample
from .._typing import Array
from .typed_input import NumberPolicy, TypedTable, read_typed_queries, with_raw_tables


class WholeTable(NamedTuple):
    values: Array  # all of the user's rows, in compact form
    weighted: Rows  # those that have weight
    kept: Array | slice  # which those are


class ViewedTable(NamedTuple):
    data: TypedTable
    view: NumericView
    values: Array  # of the rows that have weight, in compact form

    @classmethod
    def of(cls, data: TypedTable, wants_labels: bool = True) -> "ViewedTable":
        features, values = find_features(data.schema, data.raw, data.weights)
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

    def whole(self, X: Any, sample_weight: Any, weight_kind: str) -> WholeTable:
        """Read X again if this table is only a pilot, or lacks rows of weight 0."""
        table = RawTable(X)
        n_rows = table.shape[0]
        if len(self.values) == n_rows:
            return WholeTable(self.values, self.weighted, slice(None))
        features = self.view.features
        every = np.empty((n_rows, len(features.columns)))
        for slot, (k, column) in enumerate(features.columns.items()):
            every[:, slot] = column.values(table.column(k))
        weights, kept = read_row_weights(sample_weight, n_rows, weight_kind)
        rows = slice(None) if len(kept) == n_rows else kept
        return WholeTable(every, weights.moved(every[rows]), rows)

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


class TakesRawTables(StoresEstimate):
    # An estimator from an earlier release has neither, and takes only numbers.
    column_types: Any = "auto"
    _view: NumericView | None = None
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
        """Rows in compact form."""
        check_is_fitted(self)
        if self._view is None:
            return read_queries(self, X)
        features = self._view.features
        return features.values(read_typed_queries(self, X, features.columns))

    def _matrix(self, values: Array) -> Array:
        """The same, as numbers for `_estimate`."""
        return values if self._view is None else self._view.matrix(values)

    def _queries(self, X: Any) -> Array:
        return self._matrix(self._values(X))

    def _by_column(self, values: Array) -> Array:
        if self._view is None:
            return values
        return self._view.by_column(values, self.n_features_in_)

    def _public_bandwidth(self, h: Array) -> Any:
        """From one for each column in view, to `bandwidth_`."""
        h = self._by_column(h)
        return h.item() if self.n_features_in_ == 1 else h.copy()
