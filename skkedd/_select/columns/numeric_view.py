"""Which columns of numbers stand for a table as it comes."""

import numpy as np

from ..._data.rows import Rows
from ..._data.sample import Sample
from ..._data.thinning import thinned
from ..._model.columns.features import ColumnFeatures, Features
from ..._model.columns.numeric_view import NumericView
from ..._typing import Array
from .distinct import distinct_rows

_MOST_LEVELS = 16  # of one label; each adds a dimension to every distance
_MOST_DONORS = 2000  # rows, to search for each row that has a gap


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
    stand_ins = np.transpose([_stand_ins(x) for x in values.T])
    return NumericView(features, np.array(owners), np.array(levels), donors, stand_ins)


def view_sample(view: NumericView, values: Array, weights: Rows) -> Sample:
    columns = view.features.typed
    names = tuple(columns[k].title for k in view.owners)
    matrix = view.matrix(values, np.random.default_rng(0))
    return Sample(weights.moved(np.ascontiguousarray(matrix)), names)


def _common_levels(column: ColumnFeatures) -> list[float]:
    order = np.argsort(-column.shares.round(12), kind="stable")
    commonest = column.flagged[order]
    return sorted(commonest[~np.isnan(commonest)][:_MOST_LEVELS]) or [0.0]


def _stand_ins(x: Array) -> list[float]:
    """An infinity lies one range beyond the other values."""
    finite = x[np.isfinite(x)]
    if not len(finite):
        return [-1.0, 0.0, 1.0]
    low = finite.min()
    high = finite.max()
    span = high - low or 1.0
    return [low - span, np.median(finite), high + span]
