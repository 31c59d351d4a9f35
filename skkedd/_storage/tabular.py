"""The estimate of a table as plain data."""

from dataclasses import asdict

from .._model.tabular.estimate import TabularEstimate
from .._model.tabular.mixture import MixedComponents
from .._sums import Execution
from .plain_data import (
    Plain,
    column_from_plain,
    column_to_plain,
    components_from_plain,
    components_to_plain,
)
from .records import from_records, to_records


def tabular_to_plain(estimate: TabularEstimate) -> Plain:
    return {
        "kind": "tabular",
        "columns": to_records(estimate.columns),
        "transformations": list(map(column_to_plain, estimate.transformations)),
        "parts": [
            components_to_plain(part.numbers)
            | {
                "codes": part.codes,
                "transitions": to_records(part.transitions),
            }
            for part in estimate.parts
        ],
        "shares": estimate.shares,
        "rows": to_records(estimate.rows),
        "execution": asdict(estimate.parts[0].numbers.execution),
    }


def tabular_from_plain(plain: Plain) -> TabularEstimate:
    execution = Execution(**plain["execution"])
    columns = from_records(plain["columns"])
    parts = tuple(
        MixedComponents(
            components_from_plain(part, execution),
            part["codes"],
            from_records(part["transitions"]),
        )
        for part in plain["parts"]
    )
    transformations = tuple(column_from_plain(*c) for c in plain["transformations"])
    return TabularEstimate(
        columns, transformations, parts, plain["shares"], from_records(plain["rows"])
    )
