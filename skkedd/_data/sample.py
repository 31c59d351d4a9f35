"""The sample in the one form that the rest of the package uses."""

import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from .._core.parameters import MAX_MAGNITUDE, check_choice
from .._core.typing import Array, Plain
from .._storage import stored_as
from .boundary import (
    Boundary,
    Periodic,
    Support,
    boundaries_from_plain,
    boundaries_to_plain,
    read_boundaries,
)
from .points import Scale, column_scale, robust_scale, weights_from_plain
from .reader import in_memory, read_numbers
from .rows import Rows, copy_rows
from .ties import Ties, find_ties, without_float_noise
from .weights import WEIGHT_KINDS, has_weight, read_weights

# Cross-validation leaves one out, and needs a spread in the rest.
MIN_OBSERVATIONS = 3
# A conditional drops the rows with under 1e-100 of the greatest weight. The product of
# three such weights still does not underflow.
LOG_LEAST_SHARE = -230.0
_OPEN = Boundary()
_ROUNDING = 16  # in machine epsilons: the spread of sums of some hundred terms


@stored_as("sample")
@dataclass(eq=False)
class Sample:
    """A private copy of the data, with the bounds of its features."""

    rows: Rows
    column_names: tuple[str, ...]  # as messages give them: "column 'age' of X"
    boundaries: tuple[Boundary, ...] = ()  # one per feature, or none at all
    # The user's rows that have no weight, and so are not in `rows`: only their places.
    weightless: Array | None = field(default=None, kw_only=True)
    # Whether the user has declared that the weights count independent observations.
    has_true_counts: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        self.n = self.rows.n
        self.n_features = len(self.column_names)
        self.support = Support(self.boundaries)
        # That of the one feature. With several, sums know no boundary.
        self.boundary = self.boundaries[0] if len(self.boundaries) == 1 else _OPEN

    def snap(self, X: Array) -> Array:
        """As floats, with values that only rounding puts outside moved onto a bound."""
        return self.support.snap(X, self.rows.extent if self.support.bounded else X)

    def unrolled(self, k: int = 0) -> "Sample":
        """One feature. A periodic one is cut opposite its mean, away from the data."""
        column = self if self.n_features == 1 else self.columns([k])
        if not (boundary := column.boundary).is_periodic:
            return column
        rows = column.rows
        period = boundary.high - boundary.low
        mean = np.sum(
            rows.weights * np.exp(2j * np.pi / period * (rows.X[:, 0] - boundary.low))
        )
        low = boundary.low + period * (np.angle(mean) / (2 * np.pi) - 0.5)
        boundary = Periodic(low, low + period)
        rows = rows.moved(boundary.fold(rows.X))
        return replace(column, rows=rows, boundaries=(boundary,))

    def within(self, boundaries: tuple[Boundary, ...]) -> "Sample":
        """With other boundaries, but with all that is known of the rows so far."""
        sample = copy.copy(self)
        sample.boundaries = boundaries
        sample.__post_init__()
        return sample

    def for_bandwidth(self, h: float) -> "Sample":
        """As a Gaussian of this width should see it. Only a summary changes."""
        return self

    def column(self, k: int) -> "Sample":
        if self.n_features == 1:
            return self
        return self.columns([k])

    def columns(self, kept: list[int]) -> "Sample":
        rows = self.rows.moved(np.ascontiguousarray(self.rows.X[:, kept]))
        names = tuple(self.column_names[k] for k in kept)
        boundaries = tuple(self.boundaries[k] for k in kept if self.boundaries)
        return Sample(
            rows,
            names,
            boundaries,
            weightless=self.weightless,
            has_true_counts=self.has_true_counts,
        )

    def reweighted(self, log_factors: Array) -> "Sample":
        """With relative weights, so that `n` counts only the rows that keep theirs."""
        logs = np.log(self.rows.weights) + log_factors
        kept = np.flatnonzero(logs > logs.max() + LOG_LEAST_SHARE)
        weights = np.exp(logs[kept] - logs.max())
        rows = Rows(self.rows.X[kept], weights, counted=False, weight_unit=np.nan)
        return replace(self, rows=rows)

    @cached_property
    def scale(self) -> Scale:
        """Of the one feature."""
        found = robust_scale(self.rows.summary(), self.n)
        # Quadrature nodes blur a scale that rests on distances of only a few cells.
        # And the clumps into which floats split tied values would pass for clusters.
        bins = self.rows.bins
        if found.is_local or (bins and found.scale < 100 * bins.cells.width):
            found = robust_scale(without_float_noise(self.rows.sorted), self.n)
        if found.scale < 1 / MAX_MAGNITUDE:
            raise ValueError(
                f"The spread of {self.column_names[0]} is below {1 / MAX_MAGNITUDE}. "
                "Rescale it."
            )
        return found

    @property
    def column_scales(self) -> Array:
        """The `column_scale` of each feature, which may even be constant."""
        # A constant one has no scale of its own, and gets that of 0s with a single 1.
        spans = np.ptp(self.rows.extent, axis=0)
        scales = np.maximum(1.0, 1000 * spans) * self.n**-0.25
        for k, found in self._varying_columns.items():
            scales[k] = found.scale
        return scales

    def are_far(self, X: Array) -> Array:
        """Whether each row has a value beyond the `fences`."""
        return np.any(X.clip(*self.fences) != X, axis=1)

    @property
    def fences(self) -> Array:
        """Shape (2, d): the least and the greatest value that is no far outlier."""
        fences = self.rows.extent.copy()
        for k, found in self._varying_columns.items():
            fences[:, k] = found.inner.x[[0, -1]]
        return fences

    @property
    def _varying_columns(self) -> dict[int, Scale]:
        return {
            k: column_scale(self.rows.X[:, k], self.rows.weights, self.n)
            for k in np.flatnonzero(~self.is_constant).tolist()
        }

    @cached_property
    def ties(self) -> Ties:
        """Of the one feature."""
        return find_ties(self.rows)

    @cached_property
    def is_constant(self) -> Array:
        """For each feature, whether it varies only by the rounding of floats."""
        extent = self.rows.extent
        spans = np.ptp(extent, axis=0)
        sizes = np.abs(extent).max(axis=0)
        found = spans <= _ROUNDING * np.finfo(np.float32).eps * sizes
        for k in np.flatnonzero(found & (spans > 0)):
            found[k] = _is_only_rounding(self.rows.X[:, k])
        return found

    def check_selectable(self, allows_constant: bool = False) -> None:
        if self.n < MIN_OBSERVATIONS * (1 - 1e-9):
            note = (
                "" if self.rows.counted else " (the effective size under these weights)"
            )
            raise ValueError(
                f"Too few data: choosing a bandwidth needs at least "
                f"{MIN_OBSERVATIONS} samples; got n_samples={self.n:.3g}{note}. Pass "
                "more data, or a number as the bandwidth."
            )
        if self.is_constant.any() and not allows_constant:
            k = self.is_constant.argmax()
            is_noisy = np.ptp(self.rows.extent[:, k]) > 0
            note = " but for the rounding of floats" if is_noisy else ""
            raise ValueError(
                f"No bandwidth can be chosen, as {self.column_names[k]} is "
                f"constant{note}. Drop the column, or pass a number as bandwidth."
            )

    def to_plain(self) -> Plain:
        return self.rows.to_plain() | {
            "labels": self.column_names,
            "bounds": boundaries_to_plain(self.boundaries),
            "weightless": self.weightless,
            "has_true_counts": self.has_true_counts,
        }

    @classmethod
    def from_plain(cls, plain: Plain) -> Self:
        boundaries = boundaries_from_plain(plain["bounds"])
        rows = cls._rows_from_plain(plain, boundaries)
        rest = {name: plain[name] for name in ("weightless", "has_true_counts")}
        return cls(rows, plain["labels"], boundaries, **rest)

    @staticmethod
    def _rows_from_plain(plain: Plain, boundaries: tuple[Boundary, ...]) -> Rows:
        weights = weights_from_plain(plain["weights"], len(plain["X"]))
        return Rows(plain["X"], weights, plain["counted"], plain["unit"])


def _is_only_rounding(x: Array) -> bool:
    """Whether values span only a few floats of their type, and are no whole numbers."""
    size = np.abs(x).max()
    fits_a_single = size < np.finfo(np.float32).max
    is_single = fits_a_single and np.array_equal(x, x.astype(np.float32))
    eps = np.finfo(np.float32 if is_single else float).eps
    return bool(np.ptp(x) <= _ROUNDING * eps * size and np.any(x != np.rint(x)))


def read_sample(
    X: Any,
    sample_weight: Any = None,
    weight_kind: str = "auto",
    bounds: Any = None,
    boundary: Any = "reflect",
    *,
    allow_vector: bool = False,
) -> Sample:
    weight_kind = check_choice(weight_kind, "weight_kind", WEIGHT_KINDS)
    X, sample_weight = in_memory(X, sample_weight)
    table, column_names = read_numbers(X, allow_vector=allow_vector)
    weights = None if sample_weight is None else read_weights(sample_weight, len(table))
    boundaries: tuple[Boundary, ...] = ()
    if bounds is not None or boundary not in ("reflect", "tilted"):
        boundaries = read_boundaries(bounds, boundary, len(column_names))
    rows = copy_rows(table, weights, weight_kind)
    weightless = None
    if weights is not None and len(rows.X) < len(table):
        weightless = np.flatnonzero(~has_weight(weights))
    sample = Sample(rows, column_names, boundaries, weightless=weightless)
    sample.has_true_counts = weight_kind == "counts"
    return checked_inside(sample, table.dtype) if boundaries else sample


def checked_inside(sample: Sample, dtype: np.dtype) -> Sample:
    """Refuse rows outside the bounds, unless the rounding of `dtype` put them there."""
    rows = sample.rows
    if all(b.contains(rows.extent[:, k]).all() for k, b in sample.support.bounded):
        return sample
    snapped = sample.snap(rows.extent.astype(dtype))
    for k, boundary in sample.support.bounded:
        if not (boundary.is_periodic or boundary.contains(snapped[:, k]).all()):
            raise ValueError(
                f"The data in {sample.column_names[k]} run from {rows.extent[0, k]} to "
                f"{rows.extent[1, k]}, outside bounds={boundary.low, boundary.high}. "
                "Widen them or drop those rows."
            )
    return replace(sample, rows=rows.moved(sample.support.clip(rows.X)))
