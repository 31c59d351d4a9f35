"""The rows of a sample as they came, sorted or binned only on demand."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from .._core.parameters import check_choice
from .._core.typing import Array, Plain
from .binning import Bins, finest_width
from .points import Points, SortedPoints, is_uniform, robust_scale, weights_to_plain
from .weights import WEIGHT_KINDS, are_counts, has_weight, read_weights

# Above this many rows, bins are fewer than the rows, and each holds so many pairs that
# their noise averages out.
LARGE = 20_000
# This many random rows give the scale to 2%, and are sorted in no time.
N_PILOT_VALUES = 2048
# A row with more of the weight is a visible part of the estimate at its own location.
_HEAVY = 1 / 4096
# Quadrature nodes are rounded to floats, of which a cell must hold this many for 1e-6.
FLOATS_PER_CELL = 2**12


@dataclass(eq=False)
class Rows:
    """A table of shape (n, d) in any order, and positive weights in any unit.

    If `counted`, a weight is a number of observations. If not, a row is one observation
    with a relative weight. Caches are only added to, so threads can share an instance.
    """

    X: Array
    weights: Array
    counted: bool
    weight_unit: float = 1.0  # what the user's weights were divided by; NaN if unknown
    is_summary: ClassVar[bool] = False  # whether the user's rows are gone

    def __post_init__(self) -> None:
        n_rows = len(self.X)
        # Whether only a summary is left, in which values have moved within bins.
        self.is_blurred = False
        self.is_large = n_rows > LARGE
        own = np.broadcast_to(1.0, n_rows) if self.counted else self.weights
        self._points = Points(self.X, self.weights, own)
        self._summaries: dict[float, SortedPoints] = {}
        if is_uniform(self.weights):
            self.total = float(self.weights[:1].sum() * n_rows)
        else:
            self.total = float(self.weights.sum())
        # The observations; with relative weights, the effective size (Kish 1965).
        self.n = self.total if self.counted else self.total**2 / self._points.diagonal

    def take(self, rows: Array | slice, columns: Array | slice = slice(None)) -> "Rows":
        taken = self._points.take(rows)
        X = np.ascontiguousarray(taken.X[:, columns])
        return Rows(X, taken.weights, self.counted)

    def moved(self, X: Array) -> "Rows":
        """The same observations, at other places."""
        return Rows(X, self.weights, self.counted, self.weight_unit)

    def blur_at(self, x: Array) -> Array:
        """Around each x, how far a row may lie from those that it stands in for."""
        return np.zeros(len(x))

    @property
    def is_unweighted(self) -> bool:
        return is_uniform(self.weights)

    @cached_property
    def extent(self) -> Array:
        """Shape (2, d): the least and the greatest value of each feature."""
        return np.array([self.X.min(axis=0), self.X.max(axis=0)])

    @property
    def size(self) -> int:
        """The number of rows; of distinct ones if they are few enough to sort."""
        return len(self.X) if self.is_large else len(self.sorted)

    @cached_property
    def sorted(self) -> SortedPoints:
        """Every observation, with weights that sum to 1."""
        points = self._points.in_order()
        return (points.merged() if self.counted else points).divided_by(self.total)

    @cached_property
    def bins(self) -> Bins | None:
        """The summary that serves a default search, if the rows are worth one."""
        if not self.is_large or self.X.shape[1] > 1 or np.ptp(self._pilot.x) == 0:
            return None
        scale = robust_scale(self._pilot, N_PILOT_VALUES).scale
        width = finest_width(scale, len(self.X))
        return self._binned(2.0 ** math.floor(math.log2(width))) if width else None

    def summary(self, widest: float = math.inf) -> SortedPoints:
        """Points that equal `sorted` but for details within cells at most this wide.

        They are the quadrature nodes of the bins, or of finer ones from a further pass.
        """
        if self.bins is None or not widest:
            return self.sorted
        # Each finer width is a quarter of the last, which keeps the passes few.
        steps = math.ceil(math.log(max(self.bins.cells.width / widest, 1), 4) - 1e-9)
        if steps and len(self.bins.points) * 4**steps > len(self.X) / 2:
            return (
                self.sorted
            )  # the quadrature nodes would hardly be fewer than the rows
        if (width := self.bins.cells.width / 4**steps) not in self._summaries:
            bins = self._binned(width) if steps else self.bins
            points = bins.points.divided_by(self.total) if bins else self.sorted
            self._summaries[width] = points
        return self._summaries[width]

    def quantiles(self, levels: Array) -> Array:
        points = self.summary()
        found = points.quantiles(levels, self.n)
        if self.bins is None or self.bins.is_exact:
            return found
        # Spreading the quadrature nodes evenly gains a digit, except across a gap.
        even = np.interp(
            levels, np.cumsum(points.weights) - points.weights / 2, points.x
        )
        return np.where(np.abs(even - found) < self.bins.cells.width / 2, even, found)

    def to_plain(self) -> Plain:
        return {
            "X": self.X,
            "weights": weights_to_plain(self.weights),
            "counted": self.counted,
            "unit": self.weight_unit,
        }

    @cached_property
    def _pilot(self) -> SortedPoints:
        # Random rows, unlike evenly spaced ones, are not misled by periodic data. They
        # are not drawn by `thinned`, which would need a pass over all the weights.
        rows = np.random.default_rng(0).integers(len(self.X), size=N_PILOT_VALUES)
        return self.take(rows).sorted

    def _binned(self, width: float) -> Bins | None:
        pilot = self._pilot
        low, centre, high = pilot.x[pilot.index_at(np.array([0.1, 0.5, 0.9]))]
        if width < FLOATS_PER_CELL * math.ulp(max(-low, high)):
            return None
        heaviest = _HEAVY * self.total
        if self.counted or self.weights.max() <= heaviest:
            heaviest = math.inf
        window = np.insert(self.extent[:, 0], 1, centre)
        return Bins.of(self._points, width, window, heaviest)


def read_row_weights(
    sample_weight: Any, n_rows: int, weight_kind: str
) -> tuple[Rows, Array]:
    """Rows that have only their weights, and which of the user's rows they are."""
    weight_kind = check_choice(weight_kind, "weight_kind", WEIGHT_KINDS)
    weights = read_weights(sample_weight, n_rows)
    rows = copy_rows(np.arange(n_rows)[:, None], weights, weight_kind)
    return rows, rows.X[:, 0].astype(np.intp)


def copy_rows(table: Array, weights: Array | None, weight_kind: str) -> Rows:
    weight_unit = 1.0
    if weights is not None:
        counted = are_counts(weights, weight_kind)
        weight_unit = 1.0 if counted else float(weights.max())
        weights = weights / weight_unit
        if (lightest := weights.min()) < 1e-200:  # which spares usual data a pass
            kept = has_weight(weights)
            table = table[kept]
            weights = weights[kept]
            lightest = weights.min()
    if weights is None or lightest == 1 == weights.max():
        weights = np.broadcast_to(1.0, len(table))
        counted = True
    return Rows(np.array(table, dtype=float, order="C"), weights, counted, weight_unit)


class NeedsRows(ValueError):
    def __init__(self, what: str) -> None:
        super().__init__(what)
        self.what = what

    def __str__(self) -> str:
        return (
            f"{self.what} needs the rows, but only a summary of them is kept. Do "
            "without it, or use fit on data in memory, such as a random sample."
        )
