"""Forms that no fit makes any more, and that only a stored object needs."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from .._core.typing import Array, Plain
from .._data.raw_column import RawColumn
from .._tables.clustering.graph import partition_at
from .._tables.clustering.scale import count_clusters
from .._tables.columns.features import ColumnFeatures, Features, fitted_features
from .._tables.columns.inference import OPEN
from .._tables.columns.numeric_view import NumericView, find_view
from .._tables.columns.typed import TypedColumn
from ..bandwidth._base import BandwidthSelector
from . import from_records, register_reader, stored_as


def _view_of_numbers(stored: Plain) -> NumericView:
    """That of a table of continuous numbers, from the record of its sample."""
    sample = from_records(stored)
    rows = sample.rows
    columns = {}
    for k, title in enumerate(sample.column_names):
        typed = TypedColumn(title, "number", np.empty(0), None, OPEN, 0.0)
        blank = ColumnFeatures.without_features(typed, is_ordered=True)
        columns[k] = fitted_features(blank, rows.X[:, k], rows)
    return find_view(Features(columns), rows.X, rows)


register_reader("view of numbers", _view_of_numbers)


@stored_as("column of unknown zone")
class ColumnOfUnknownZone(TypedColumn):
    """Format 3 kept dates in UTC, but not whether they had come with a zone."""

    def check_zone(self, raw: RawColumn) -> None:
        """So a query may have any zone, or none."""


class ClusterScale(BandwidthSelector):
    """Up to format 4, the `selector_` of a clustering of several features."""

    @cached_property
    def _cache(self) -> Callable[[Array], float]:
        """The criterion is minus the number of clusters."""
        sample = self._estimate.sample
        execution = self._estimate.execution
        return lambda h: (
            -float(count_clusters(partition_at(sample, h, execution), sample.n))
        )


class Cache:
    """In format 1, the results of `skkedd.kedd` held caches. They are now made anew."""
