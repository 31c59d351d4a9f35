"""Rows of which only a summary is left, and how far that can be trusted."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..._arrays import dot
from ..._typing import Array
from ..._warnings import warn
from ..boundary import Boundary
from ..cells import Cells
from ..points import Table
from ..rows import Rows
from .digest import Digest
from .stream import Stream

# In bandwidths. The stand-ins of wider cells leave a ripple of over 1e-4.
_COARSE = 1.5
# Cross-validation expects sampling noise, which coarse cells have lost. With this share
# of the weight in them, the bandwidth moves by about 1%.
_MOST_COARSE = 0.02
_TOLERANCE = 1e-4  # of the estimate, relative to its peak
TOO_COARSE = "too coarse"  # the kind of warning


class NeedsRows(ValueError):
    def __init__(self, what: str) -> None:
        super().__init__(what)
        self.what = what

    def __str__(self) -> str:
        return (
            f"{self.what} needs the rows, but only a summary of them is kept. Do "
            "without it, or use fit on data in memory, such as a random sample."
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class SummarisedRows(Rows):
    """`X` and `weights` are those of its digest."""

    own: Array
    blur: Array  # see `Digest`
    ends: tuple[float, float]
    count: float  # of observations; with relative weights, the effective one
    row_weight: float  # the count of the row that a typical observation came in
    source: Stream = field(repr=False)
    spacing: float | None = None  # at which coarse points were spread, if they were

    @classmethod
    def of(cls, stream: Stream, counted: bool) -> "SummarisedRows":
        summary = stream.flushed().summary
        assert summary is not None
        x, weights, own, blur = summary.as_digest()
        total = float(weights.sum())
        count = total**2 / summary.squares
        if counted:
            weights = weights * summary.unit
            count = float(round(total * summary.unit))
            # The summary took each row for one observation, whatever its count.
            if summary.squares > total * (1 + 1e-9):
                own = np.minimum(weights, 1)
        X = x.clip(*summary.extent)[:, None]
        return cls(
            X,
            weights,
            counted,
            own=own,
            blur=blur,
            ends=summary.extent,
            count=count,
            row_weight=summary.squares * summary.unit / total if counted else 1.0,
            source=stream,
        )

    @cached_property
    def n(self) -> float:
        return self.count

    @cached_property
    def extent(self) -> Array:
        return np.array(self.ends)[:, None]

    @cached_property
    def is_blurred(self) -> bool:
        return bool(self.blur.any())

    @property
    def is_large(self) -> bool:
        return self.is_blurred or super().is_large

    @cached_property
    def digest(self) -> Digest:
        digest = Digest(self.X[:, 0], self.weights, self.own, self.blur)
        return digest.take(np.argsort(digest.x, kind="stable"))

    def blur_at(self, x: Array) -> Array:
        digest = self.digest
        nearest = np.rint(np.interp(x, digest.x, np.arange(len(digest.x))))
        return digest.blur[nearest.astype(np.intp)]

    def moved(self, X: Array) -> "SummarisedRows":
        return replace(self, X=X, ends=(X.min(), X.max()))

    def spread(self, h: float, boundary: Boundary) -> "SummarisedRows":
        """With each cell that is coarse beside a Gaussian of width h spread evenly.

        Its two stand-ins would otherwise show as spikes.
        """
        if self.spacing == h:
            return self
        rows = self if self.spacing is None else self.of(self.source, self.counted)
        if not np.any(rows.blur > _COARSE * h):
            return rows
        digest = rows.digest
        x, weights, own, blur = digest.spread(digest.blur > _COARSE * h, h)
        X = boundary.fold(x).clip(*rows.ends)[:, None]
        return replace(rows, X=X, weights=weights, own=own, blur=blur, spacing=h)

    def warn_if_coarse(self, h: float, column_name: str) -> None:
        if not (is_coarse := self.blur > _COARSE * h).any():
            return
        share = dot(self.weights, is_coarse) / self.total
        # Where in a coarse cell the values lie is lost, and with it their noise.
        coarse = self._table.take(is_coarse)
        everything = self._table
        lost = Cells.of(coarse.in_order(), 0.0, 2 * h, 1).squares.max() ** 0.5
        error = lost / Cells.of(everything.in_order(), 0.0, 2 * h, 1).moments.max()
        if share > _MOST_COARSE or error > _TOLERANCE / 2:
            warn(
                f"The summary of {column_name} is too coarse for the bandwidth: "
                f"{share:.2%} of the weight lies in wider cells. The estimate there is "
                f"off by about {2 * error:.0e} of its peak or more, and a selected "
                "bandwidth may be off too. Transform the data, for example with a "
                "logarithm, or use a wider bandwidth.",
                column_name,
                TOO_COARSE,
            )

    def warn_if_coarse_at(self, x: Array, h: float) -> None:
        if count := np.count_nonzero(self.blur_at(x) > _COARSE * h):
            warn(
                f"{count} of the points lie in sparse tails, where the summary of the "
                "rows is coarser than the bandwidth, so their log-density is rough. "
                "Use ise_scorer or evaluate, or transform the data."
            )

    @property
    def _table(self) -> Table:
        return Table(self.X, self.weights, self.own)
