"""The sample in the one form that the rest of the package uses."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ._input import column_labels, read_table, read_weights
from ._parameters import check_bounds, check_choice
from ._sums.points import Points, dot
from ._typing import Array, Bounds

WEIGHT_KINDS = ("auto", "counts", "relative")
_ALWAYS_MERGED = 2**16


@dataclass(frozen=True, eq=False)
class Sample:
    """A sorted copy of the data, with positive weights that sum to 1.

    If `counted`, a row stands for a whole number of the `n` observations. If not, it is
    one observation with a relative weight, and `n` is the effective sample size.
    """

    points: Points
    n: float
    counted: bool
    labels: tuple[str, ...]
    bounds: Bounds | None = None

    @property
    def n_features(self) -> int:
        return self.points.n_features

    @property
    def own_weights(self) -> Array:
        """For each row, the weight of a single observation in it."""
        if self.counted:
            return np.broadcast_to(1 / self.n, len(self.points))
        return self.points.weights

    def column(self, k: int) -> "Sample":
        if self.n_features == 1:
            return self
        return self.subset(slice(None), slice(k, k + 1))

    def subset(self, rows: Array | slice, columns: slice = slice(None)) -> "Sample":
        weights = self.points.weights[rows]
        if self.counted:
            weights = np.rint(weights * self.n)
        table = self.points.X[rows, columns]
        return _arrange(table, weights, self.counted, self.labels[columns])

    def with_relative_weights(self, points: Points) -> "Sample":
        weights = points.weights / points.weights.sum()
        n = 1 / dot(weights, weights)
        return replace(self, points=Points(points.X, weights), n=n, counted=False)


def read_sample(
    X: Any,
    sample_weight: Any = None,
    weight_kind: str = "auto",
    bounds: Any = None,
    *,
    allow_vector: bool = False,
) -> Sample:
    weight_kind = check_choice(weight_kind, "weight_kind", WEIGHT_KINDS)
    bounds = check_bounds(bounds)
    table = read_table(X, allow_vector=allow_vector)
    labels = tuple(column_labels(X, table.shape[1]))
    weights = read_weights(sample_weight, len(table))
    counted = weights is None or _are_counts(weights, weight_kind)
    if weights is not None:
        weights = weights if counted else weights / weights.max()
        if not (kept := weights > np.finfo(float).tiny * len(weights)).all():
            table, weights = table[kept], weights[kept]
    sample = _arrange(table, weights, counted, labels)
    if bounds is not None:
        _check_inside(sample, bounds)
    return replace(sample, bounds=bounds)


def _are_counts(weights: Array, weight_kind: str) -> bool:
    # From 2^53 on, every float is a whole number, so it says nothing about counting.
    whole = weights.max() < 2**53 and np.array_equal(weights, np.rint(weights))
    if weight_kind == "counts" and not whole:
        raise ValueError(
            "weight_kind='counts' needs whole numbers in sample_weight. Round them, or "
            "use weight_kind='relative'."
        )
    return bool(whole) and weight_kind != "relative"


def _arrange(
    table: Array, weights: Array | None, counted: bool, labels: tuple[str, ...]
) -> Sample:
    if weights is not None and np.all(weights == 1):
        weights, counted = None, True
    if weights is None and table.shape[1] == 1:
        X = np.array(table, dtype=float, order="C")
        X[:, 0].sort()
    else:
        order = np.argsort(table[:, 0])
        if table.shape[1] > 1 and np.any(table[order[1:], 0] == table[order[:-1], 0]):
            order = np.lexsort(table.T[::-1])
        X = np.ascontiguousarray(table[order], dtype=float)
        weights = None if weights is None else weights[order]
    points = Points(X, np.broadcast_to(1.0, len(X)) if weights is None else weights)
    if not counted:
        return Sample(points, math.nan, False, labels).with_relative_weights(points)

    n = float(len(X) if weights is None else weights.sum())
    # A long sample is merged only if most rows tie; otherwise that would cost memory.
    if len(X) <= _ALWAYS_MERGED or np.all(X[:-1:97] == X[1::97], axis=1).mean() > 0.75:
        points = points.merged()
    if points.equal_weights:
        return Sample(Points(points.X, np.broadcast_to(1 / n, len(X))), n, True, labels)
    return Sample(Points(points.X, points.weights / n), n, True, labels)


def _check_inside(sample: Sample, bounds: Bounds) -> None:
    if sample.n_features > 1:
        raise ValueError(
            f"bounds need one feature, and X has {sample.n_features}. Fit one column, "
            "or transform the bounded ones, for example with a logarithm."
        )
    least, most = sample.points.x[[0, -1]]
    if least < bounds[0] or most > bounds[1]:
        raise ValueError(
            f"The data run from {least} to {most}, outside bounds={bounds}. Widen the "
            "bounds or drop those rows."
        )
