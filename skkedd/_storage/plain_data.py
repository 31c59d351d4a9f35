"""Fitted densities as dicts of arrays and numbers, so that their classes can move."""

from dataclasses import asdict
from typing import Any, TypeAlias

import numpy as np

from .._data.boundary import Boundary, Periodic
from .._data.points import Table, is_uniform
from .._data.rows import Rows
from .._data.sample import Sample
from .._data.summarised.rows import SummarisedRows
from .._data.summarised.stream import Stream
from .._data.support import Support
from .._model.adaptive import AdaptiveEstimate, AdaptiveLine, AdaptiveTable
from .._model.adaptive.component_line import ComponentLine
from .._model.bandwidth import Bandwidth
from .._model.columns.transformation import Asinh, Barrier, Start, Tilt, Transformation
from .._model.columns.transformed import Column
from .._model.components import Components
from .._model.density import Density
from .._model.patches import Patches
from .._model.plain import PlainEstimate, plain_estimate
from .._sums import Execution
from .._typing import Array
from ..kernels import get_kernel

Plain: TypeAlias = dict[str, Any]

_STAGES: dict[str, Any] = {
    stage.__name__: stage for stage in (Asinh, Barrier, Start, Tilt)
}


def density_to_plain(density: Density) -> Plain:
    plain = _sample_to_plain(density.sample) | {
        "kernel": density.kernel.name,
        "order": density.order,
        "execution": asdict(density.execution),
    }
    if isinstance(density, PlainEstimate):
        return plain | {"kind": "plain"} | _bandwidth_to_plain(density.bandwidth)
    assert isinstance(density, AdaptiveEstimate)
    parts = [
        components_to_plain(p) if isinstance(p, Components) else density_to_plain(p)
        for p in density.parts
    ]
    return plain | {
        "kind": "adaptive",
        "columns": list(map(column_to_plain, density.columns)),
        "parts": parts,
        "shares": density.shares,
        "has_guard": density.has_guard,
    }


def density_from_plain(plain: Plain) -> Density:
    sample = _sample_from_plain(plain)
    execution = Execution(**plain["execution"])
    common = sample, get_kernel(plain["kernel"]), plain["order"], execution
    if plain["kind"] == "plain":
        return plain_estimate(*common, Bandwidth(plain["h"], plain["factor"]))
    columns = tuple(column_from_plain(*column) for column in plain["columns"])
    if sample.n_features == 1:
        lines: Any = tuple(_line_from_plain(part, execution) for part in plain["parts"])
        return AdaptiveLine(
            *common, columns, lines, plain["shares"], plain["has_guard"]
        )
    parts = tuple(components_from_plain(part, execution) for part in plain["parts"])
    return AdaptiveTable(*common, columns, parts, plain["shares"], plain["has_guard"])


def _line_from_plain(plain: Plain, execution: Execution) -> Density | ComponentLine:
    if "kind" in plain:
        return density_from_plain(plain)
    return ComponentLine.of(components_from_plain(plain, execution))


def components_to_plain(components: Components) -> Plain:
    return _bandwidth_to_plain(components.bandwidth) | {
        "X": components.table.X,
        "weights": _weights_to_plain(components.table.weights),
        "bounds": boundaries_to_plain(components.support.boundaries),
        "sizes": components.sizes,
        "on_grid": components.on_grid,
        "covariances": _covariances_to_plain(components),
    }


def components_from_plain(plain: Plain, execution: Execution) -> Components:
    weights = _weights_from_plain(plain)
    components = Components(
        Table(plain["X"], weights, weights),
        Bandwidth(plain["h"], plain["factor"]),
        Support(boundaries_from_plain(plain["bounds"])),
        execution,
        plain["sizes"],
        plain["on_grid"],
    )
    if (triangles := plain["covariances"]) is None:
        return components
    d = components.table.n_features
    rows, columns = np.tril_indices(d)
    covariances = np.empty((len(triangles), d, d))
    covariances[:, rows, columns] = triangles
    covariances[:, columns, rows] = triangles
    fields = components.table, components.bandwidth, components.support, execution
    return Patches(*fields, components.sizes, covariances=covariances)


def _covariances_to_plain(components: Components) -> Array | None:
    """Their lower triangles, which take half the room."""
    if not isinstance(components, Patches):
        return None
    return components.covariances[:, *np.tril_indices(components.table.n_features)]


def boundaries_to_plain(boundaries: tuple[Boundary, ...]) -> list[tuple[Any, ...]]:
    return [(b.is_periodic, b.low, b.high) for b in boundaries]


def boundaries_from_plain(plain: list[tuple[Any, ...]]) -> tuple[Boundary, ...]:
    return tuple((Periodic if wraps else Boundary)(*ends) for wraps, *ends in plain)


def _bandwidth_to_plain(bandwidth: Bandwidth) -> Plain:
    return {"h": bandwidth.h, "factor": bandwidth.factor}


def column_to_plain(column: Column) -> tuple[Any, ...]:
    stages = [(type(stage).__name__, *stage) for stage in column.transformation.stages]
    return column.centre, column.scale, stages


def column_from_plain(centre: float, scale: float, stages: list[Any]) -> Column:
    found = tuple(_STAGES[name](*values) for name, *values in stages)
    return Column(centre, scale, Transformation(found))


def _sample_to_plain(sample: Sample) -> Plain:
    rows = sample.rows
    plain = {
        "labels": sample.column_names,
        "bounds": boundaries_to_plain(sample.boundaries),
        "old_format": sample.old_format,
        "counted": rows.counted,
    }
    if isinstance(rows, SummarisedRows):
        return plain | {"stream": rows.source.to_plain(), "spacing": rows.spacing}
    weights = _weights_to_plain(rows.weights)
    return plain | {"X": rows.X, "weights": weights, "unit": rows.weight_unit}


def _sample_from_plain(plain: Plain) -> Sample:
    boundaries = boundaries_from_plain(plain["bounds"])
    rows: Rows
    if "stream" in plain:
        rows = SummarisedRows.of(Stream.from_plain(plain["stream"]), plain["counted"])
        if plain["spacing"]:
            rows = rows.spread(plain["spacing"], *boundaries)
    else:
        weight_unit = plain.get("unit", 1.0 if plain["counted"] else np.nan)
        rows = Rows(
            plain["X"], _weights_from_plain(plain), plain["counted"], weight_unit
        )
    return Sample(rows, plain["labels"], boundaries, plain["old_format"])


def _weights_to_plain(weights: Array) -> Any:
    return float(weights[0]) if is_uniform(weights) else weights


def _weights_from_plain(plain: Plain) -> Array:
    weights = plain["weights"]
    return (
        np.broadcast_to(weights, len(plain["X"])) if np.ndim(weights) == 0 else weights
    )
