"""The dataclasses of a model as plain data, each under a name that never changes."""

from dataclasses import asdict, fields
from typing import Any

from .._data.points import Table
from .._model.columns.axis import Axis
from .._model.columns.features import ColumnFeatures, Features, NumberFeature
from .._model.columns.numeric_view import NumericView
from .._model.columns.transformed import Column
from .._model.columns.typed import TypedColumn
from .._model.components import Components
from .._model.conditional.estimate import ConditionalEstimate
from .._model.conditional.levels import LevelModel
from .._model.conditional.neighbours import Neighbours
from .._model.conditional.numbers import Location, NumberModel
from .._model.conditional.residuals import ResidualKernels
from .._model.conditional.trend import Covariance, Trend
from .._model.outliers.encoding import LevelCodes, NumberScale, OutlierEncoding
from .._model.outliers.model import OutlierModel
from .._model.outliers.pool import Halves, Pool, PoolMember, SingleRows
from .._model.tabular.estimate import TabularEstimate
from .._model.tabular.mixture import MixedComponents
from .._sums import Execution
from .._sums.table.levels import SparseLevels, Transitions
from .plain_data import (
    column_from_plain,
    column_to_plain,
    components_from_plain,
    components_to_plain,
)

_CLASSES: dict[str, Any] = {
    "axis": Axis,
    "column features": ColumnFeatures,
    "conditional": ConditionalEstimate,
    "covariance": Covariance,
    "features": Features,
    "halves": Halves,
    "level codes": LevelCodes,
    "level model": LevelModel,
    "location": Location,
    "mixed components": MixedComponents,
    "neighbours": Neighbours,
    "number feature": NumberFeature,
    "number model": NumberModel,
    "number scale": NumberScale,
    "numeric view": NumericView,
    "outlier encoding": OutlierEncoding,
    "outlier model": OutlierModel,
    "pool": Pool,
    "pool member": PoolMember,
    "residual kernels": ResidualKernels,
    "single rows": SingleRows,
    "sparse levels": SparseLevels,
    "table": Table,
    "tabular": TabularEstimate,
    "transitions": Transitions,
    "trend": Trend,
    "typed column": TypedColumn,
}
_NAMES = {kind: name for name, kind in _CLASSES.items()}


def to_records(value: Any) -> Any:
    """No array is copied, and no cache is kept."""
    if isinstance(value, Column):
        return {"record": "column", "fields": column_to_plain(value)}
    if isinstance(value, Components):
        found = components_to_plain(value) | {"execution": asdict(value.execution)}
        return {"record": "components", "fields": found}
    if type(value) in _NAMES:
        found = {field.name: getattr(value, field.name) for field in fields(value)}
        return {"record": _NAMES[type(value)], "fields": to_records(found)}
    if isinstance(value, dict):
        return {key: to_records(each) for key, each in value.items()}
    return tuple(map(to_records, value)) if isinstance(value, tuple) else value


def from_records(plain: Any) -> Any:
    if isinstance(plain, tuple):
        return tuple(map(from_records, plain))
    if not isinstance(plain, dict):
        return plain
    if "record" not in plain:
        return {key: from_records(each) for key, each in plain.items()}
    if plain["record"] == "column":
        return column_from_plain(*plain["fields"])
    if plain["record"] == "components":
        execution = Execution(**plain["fields"]["execution"])
        return components_from_plain(plain["fields"], execution)
    return _CLASSES[plain["record"]](**from_records(plain["fields"]))
