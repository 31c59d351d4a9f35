"""What a pickle holds: plain data and a format number, but no caches.

A change to the stored form needs a new FORMAT, a migration in `__setstate__` and a
stored example in the tests. Public classes must stay importable at their paths.
"""

from dataclasses import asdict
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from ._data.boundary import Boundary, Periodic
from ._data.points import is_uniform
from ._data.rows import Rows
from ._data.sample import Sample
from ._data.summarised.rows import SummarisedRows
from ._data.summarised.stream import Stream
from ._input import in_memory, read_query_table, read_weights
from ._model.adaptive import AdaptiveEstimate
from ._model.plain import Estimate
from ._model.transformation import Asinh, Start, Tilt, Transformation
from ._queries.classes import ClassEstimate
from ._sums import Execution
from ._typing import Array
from .kernels import get_kernel

# 1: sorted rows, with weights that sum to 1. 2: rows as they came, or their summary.
FORMAT = 2
_STAGES: dict[str, Any] = {"Asinh": Asinh, "Start": Start, "Tilt": Tilt}


class StoresEstimate(BaseEstimator):
    """An estimator whose private fitted state is one Estimate."""

    _estimate: Estimate

    def __getstate__(self) -> dict[str, Any]:
        state = {**super().__getstate__(), "_format": FORMAT}
        state.pop("_cache", None)
        if "_estimate" in state:
            state["_estimate"] = _to_plain(state["_estimate"])
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        if (found := state.pop("_format")) > FORMAT:
            raise ValueError(
                f"This estimator was stored in format {found}, and this version of "
                f"skkedd reads formats up to {FORMAT}. Upgrade skkedd."
            )
        if "_estimate" in state:
            plain = state["_estimate"]
            state["_estimate"] = _from_plain(_upgraded(plain) if found == 1 else plain)
        super().__setstate__(state)


def fitted_estimate(estimator: StoresEstimate) -> Estimate:
    check_is_fitted(estimator)
    return estimator._estimate


def read_queries(estimator: StoresEstimate, X: Any) -> Array:
    """Points for a fitted estimator, as floats."""
    return fitted_estimate(estimator).sample.snap(read_query_table(estimator, X))


def read_held_out(
    estimator: StoresEstimate, X: Any, sample_weight: Any
) -> tuple[Array, Array | None]:
    X, sample_weight = in_memory(X, sample_weight)
    queries = read_queries(estimator, X)
    return queries, read_weights(sample_weight, len(queries))


def _to_plain(estimate: Estimate) -> dict[str, Any]:
    sample = estimate.sample
    plain = _plain_rows(sample.rows) | {
        "labels": sample.labels,
        "bounds": plain_boundaries(sample.boundaries),
        "weighs_repeats": sample.weighs_repeats,
        "kernel": estimate.kernel.name,
        "order": estimate.order,
        "h": estimate.h,
        "execution": asdict(estimate.execution),
        "factor": estimate.factor,
    }
    if isinstance(estimate, ClassEstimate):
        plain["codes"] = estimate.codes
    if isinstance(estimate, AdaptiveEstimate):
        stages = [t.stages for t in estimate.transformations]
        plain["adaptive"] = {
            "centre": estimate.centre,
            "transformations": [
                [(type(s).__name__, *s) for s in some] for some in stages
            ],
            "parts": list(map(_to_plain, estimate.parts)),
            "shares": estimate.shares,
        }
    return plain


def plain_boundaries(boundaries: tuple[Boundary, ...]) -> list[tuple[Any, ...]]:
    return [(b.is_periodic, b.low, b.high) for b in boundaries]


def boundaries_from(plain: list[tuple[Any, ...]]) -> tuple[Boundary, ...]:
    return tuple((Periodic if wraps else Boundary)(*ends) for wraps, *ends in plain)


def _plain_rows(rows: Rows) -> dict[str, Any]:
    if isinstance(rows, SummarisedRows):
        stream = rows.source.to_plain()
        return {"stream": stream, "counted": rows.counted, "spacing": rows.spacing}
    weights = float(rows.weights[0]) if is_uniform(rows.weights) else rows.weights
    return {"X": rows.X, "weights": weights, "counted": rows.counted, "unit": rows.unit}


def _rows_from(plain: dict[str, Any], boundaries: tuple[Boundary, ...]) -> Rows:
    if "stream" in plain:
        rows = SummarisedRows.of(Stream.from_plain(plain["stream"]), plain["counted"])
        return rows.spread(plain["spacing"], *boundaries) if plain["spacing"] else rows
    X = plain["X"]
    weights = plain["weights"]
    if isinstance(weights, float):
        weights = np.broadcast_to(weights, len(X))
    unit = plain.get("unit", 1.0 if plain["counted"] else np.nan)
    return Rows(X, weights, plain["counted"], unit)


def _from_plain(plain: dict[str, Any]) -> Estimate:
    ends = boundaries_from(plain["bounds"])
    rows = _rows_from(plain, ends)
    sample = Sample(rows, plain["labels"], ends, plain["weighs_repeats"])
    kernel = get_kernel(plain["kernel"])
    execution = Execution(**plain["execution"])
    shared = sample, kernel, plain["order"], plain["h"], execution, plain["factor"]
    if "codes" in plain:
        return ClassEstimate(*shared, codes=plain["codes"])
    if not (adaptive := plain.get("adaptive")):
        return Estimate(*shared)
    return AdaptiveEstimate(
        *shared,
        centre=adaptive["centre"],
        transformations=tuple(
            Transformation(tuple(_STAGES[name](*values) for name, *values in stages))
            for stages in adaptive["transformations"]
        ),
        parts=tuple(map(_from_plain, adaptive["parts"])),
        shares=adaptive["shares"],
    )


def _upgraded(plain: dict[str, Any]) -> dict[str, Any]:
    if plain["counted"]:
        plain = {**plain, "weights": np.rint(plain["weights"] * plain["n"])}
    bounds = [(False, *plain["bounds"])] if plain["bounds"] else []
    return {**plain, "bounds": bounds, "weighs_repeats": True, "factor": None}
