"""The estimate of a table as plain data."""

from dataclasses import asdict, fields
from typing import Any

from .._data.points import Table
from .._model.tabular.axis import Axis
from .._model.tabular.column import TypedColumn
from .._model.tabular.estimate import TabularEstimate
from .._model.tabular.mixture import MixedComponents
from .._sums import Execution
from .._sums.table.mixed import Transitions
from .plain_data import (
    Plain,
    column_from_plain,
    column_to_plain,
    components_from_plain,
    components_to_plain,
)


def tabular_to_plain(estimate: TabularEstimate) -> Plain:
    return {
        "kind": "tabular",
        "columns": {
            k: _as_dict(column) | {"axis": column.axis and _as_dict(column.axis)}
            for k, column in estimate.columns.items()
        },
        "transformations": list(map(column_to_plain, estimate.transformations)),
        "parts": [
            components_to_plain(part.numbers)
            | {
                "codes": part.codes,
                "transitions": list(map(_as_dict, part.transitions)),
            }
            for part in estimate.parts
        ],
        "shares": estimate.shares,
        "rows": _as_dict(estimate.rows),
        "execution": asdict(estimate.parts[0].numbers.execution),
    }


def tabular_from_plain(plain: Plain) -> TabularEstimate:
    execution = Execution(**plain["execution"])
    columns = {
        k: TypedColumn(**column | {"axis": column["axis"] and Axis(**column["axis"])})
        for k, column in plain["columns"].items()
    }
    parts = tuple(
        MixedComponents(
            components_from_plain(part, execution),
            part["codes"],
            tuple(Transitions(**each) for each in part["transitions"]),
        )
        for part in plain["parts"]
    )
    transformations = tuple(column_from_plain(*c) for c in plain["transformations"])
    return TabularEstimate(
        columns, transformations, parts, plain["shares"], Table(**plain["rows"])
    )


def _as_dict(value: Any) -> Plain:
    """Unlike `asdict`, it copies no array."""
    return {field.name: getattr(value, field.name) for field in fields(value)}
