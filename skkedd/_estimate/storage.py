"""What a pickle holds: plain data and a format number, but no caches.

A change to the stored form needs a new FORMAT, a migration in `__setstate__` and a
stored example in the tests. Public classes must stay importable at their paths.
"""

from dataclasses import asdict
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from .._sample import Sample
from .._sums import Execution, Points
from ..kernels import get_kernel
from .core import Estimate

FORMAT = 1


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
            state["_estimate"] = _from_plain(state["_estimate"])
        super().__setstate__(state)


def _to_plain(estimate: Estimate) -> dict[str, Any]:
    sample, points = estimate.sample, estimate.sample.points
    return {
        "X": points.X,
        "weights": float(points.weights[0]) if points.equal_weights else points.weights,
        "n": sample.n,
        "counted": sample.counted,
        "labels": sample.labels,
        "bounds": sample.bounds,
        "kernel": estimate.kernel.name,
        "order": estimate.order,
        "h": estimate.h,
        "execution": asdict(estimate.execution),
    }


def _from_plain(plain: dict[str, Any]) -> Estimate:
    X, weights = plain["X"], plain["weights"]
    if isinstance(weights, float):
        weights = np.broadcast_to(weights, len(X))
    sample = Sample(
        Points(X, weights),
        plain["n"],
        plain["counted"],
        plain["labels"],
        plain["bounds"],
    )
    execution = Execution(**plain["execution"])
    return Estimate(
        sample, get_kernel(plain["kernel"]), plain["order"], plain["h"], execution
    )
