"""Rows of which only a summary is left, and how far that can be trusted."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..._core.arrays import closed_up, dot, run_starts, weighted_quantiles
from ..._core.typing import Array, Plain
from ..._core.warnings import PrecisionWarning, warn
from ..._storage import stored_as
from ..binning import Cells, leading_cells
from ..boundary import Boundary, Support
from ..points import Points, SortedPoints, robust_scale
from ..rows import Rows
from ..sample import Sample
from ..ties import (
    MOST_NOISE,
    Ties,
    cell_noise,
    find_point_masses,
    find_ties,
    heaviest_point_mass,
)
from .summary import Digest, Stream

# In bandwidths. The quadrature nodes of wider cells leave a ripple of over 1e-4.
_COARSE = 1.5
# Cross-validation expects sampling noise, which coarse cells have lost. With this share
# of the weight in them, the bandwidth moves by about 1%.
_MOST_COARSE = 0.02
_TOLERANCE = 1e-4  # of the estimate, relative to its peak
TOO_COARSE = "too coarse"  # the kind of warning


@dataclass(eq=False, kw_only=True)
class SummarisedRows(Rows):
    """`X` and `weights` are those of its digest."""

    own: Array
    blur: Array  # see `Digest`
    ends: tuple[float, float]
    count: float  # of observations; with relative weights, the effective one
    row_weight: float  # the count of the row that a typical observation came in
    source: Stream = field(repr=False)
    spacing: float | None = None  # at which coarse points were spread, if they were
    is_summary = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self.n = self.count
        self.is_blurred = bool(self.blur.any())
        self.is_large |= self.is_blurred
        self._points = Points(self.X, self.weights, self.own)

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
    def extent(self) -> Array:
        return np.array(self.ends)[:, None]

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

        Its two quadrature nodes would otherwise show as spikes.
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
        coarse = self._points.take(is_coarse)
        everything = self._points
        lost = Cells.of(coarse.in_order(), 0.0, 2 * h, 1).squares.max() ** 0.5
        error = lost / Cells.of(everything.in_order(), 0.0, 2 * h, 1).moments.max()
        if share > _MOST_COARSE or error > _TOLERANCE / 2:
            warn(
                PrecisionWarning,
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
                PrecisionWarning,
                f"{count} of the points lie in sparse tails, where the summary of the "
                "rows is coarser than the bandwidth, so their log-density is rough. "
                "Use ise_scorer or evaluate, or transform the data.",
            )

    def to_plain(self) -> Plain:
        return {
            "stream": self.source.to_plain(),
            "counted": self.counted,
            "spacing": self.spacing,
        }


@stored_as("summarised sample")
class SummarisedSample(Sample):
    """A sample of `SummarisedRows`. One that is derived from it may have other rows."""

    def for_bandwidth(self, h: float) -> Sample:
        if not isinstance(self.rows, SummarisedRows):
            return self
        spread = self.rows.spread(h, self.boundary)
        return self if spread is self.rows else replace(self, rows=spread)

    @cached_property
    def ties(self) -> Ties:
        if isinstance(self.rows, SummarisedRows) and self.rows.is_blurred:
            return find_blurred_ties(self.rows)
        return super().ties

    @staticmethod
    def _rows_from_plain(plain: Plain, boundaries: tuple[Boundary, ...]) -> Rows:
        rows = SummarisedRows.of(Stream.from_plain(plain["stream"]), plain["counted"])
        boundary = Support(boundaries).of(0)
        return rows.spread(plain["spacing"], boundary) if plain["spacing"] else rows


# --------------------------------------------------------------------------------------
# What ties mean where a summary has blurred some of the values.
# The model is that of `_data/ties.py`. Point masses and coarse rounding show among
# the values that stayed exact, and repeated rows as cells that differ by more than
# sampling explains.


_CHI_SQUARE_MEDIAN = 0.455
_MOST_HIDDEN = 3  # if more cells stand out, the cause is fine rounding
_CELLS_PER_SCALE = 512  # which give the noise to 3%; finer ones show more rounding


def find_blurred_ties(rows: SummarisedRows) -> Ties:
    digest = rows.digest
    total = rows.total
    exact = np.flatnonzero(digest.blur == 0)
    weights = digest.weights.copy()
    if len(exact):
        is_point_mass, usual = find_point_masses(
            _points(digest.take(exact)), are_some=True
        )
        weights[exact[is_point_mass]] = usual[is_point_mass]
    rest = digest._replace(weights=weights)

    core = _longest_exact_run(rest)
    if core.weights.sum() > weights.sum() / 2:  # a lattice, whose tails are blurred
        own = core.own if rows.counted else core.own.mean()
        counts = np.maximum(core.weights / own, 1)
        ties = find_ties(Rows(core.x[:, None], counts, counted=True))
    else:
        width = _cell_width(rest, rows.n)
        dispersion = _dispersion(rest, width, rows.row_weight)
        weights = _without_hidden_point_masses(rest, width, dispersion)
        # Quadrature nodes put a ripple of exp(-(2 pi h / blur)^2) into a criterion,
        # which must stay below 1 / n. Rounding to this step sets the same least
        # bandwidth.
        step = _usual_blur(rest) * math.sqrt(math.log1p(rows.n)) / 2.4
        ties = Ties(rows, dispersion=dispersion, blur_step=step)
    masses = (digest.weights - weights) / total

    untied = rows
    if ties.dispersion > 1 or masses.any():
        n = weights.sum() ** 2 / dot(weights, digest.own) / ties.dispersion
        scaled = weights * (n / weights.sum())
        untied = replace(
            rows,
            X=rest.x[:, None],
            weights=scaled,
            counted=True,
            own=np.minimum(scaled, 1),
            blur=rest.blur,
            count=n,
        )
    return ties._replace(
        untied=untied,
        excess=ties.dispersion - 1 + rows.n * dot(masses, masses),
        point_mass=heaviest_point_mass(digest.x, masses),
    )


def _points(digest: Digest) -> SortedPoints:
    return SortedPoints(digest.x[:, None], digest.weights, digest.own)


def _longest_exact_run(digest: Digest) -> Digest:
    is_exact = digest.blur == 0
    edges = np.append(run_starts(is_exact), len(is_exact))
    best = np.add.reduceat(digest.weights * is_exact, edges[:-1]).argmax()
    return digest.take(slice(edges[best], edges[best + 1] if is_exact.any() else 0))


def _usual_blur(digest: Digest) -> float:
    return float(weighted_quantiles(digest.blur, 0.5, digest.weights))


def _cell_width(digest: Digest, n: float) -> float:
    """The finest at which binning the quadrature nodes is like binning the values."""
    scale = robust_scale(_points(digest).divided_by(digest.weights.sum()), n).scale
    blur = _usual_blur(digest)
    least = max(scale / _CELLS_PER_SCALE / 2, 2 * blur, 1e-200)
    return 2.0 ** math.ceil(math.log2(least))


def _without_hidden_point_masses(
    digest: Digest, width: float, dispersion: float
) -> Array:
    """The weights, without point masses that were too light to show in one chunk.

    Such a mass was binned with its neighbours, so its cell now stands out.
    """
    position = np.floor(digest.x / width)
    starts = run_starts(position)
    slots = closed_up(position[starts], 2) + 1
    totals, squares, blur = table = np.zeros((3, slots[-1] + 2))
    for row, factor in zip(table, (1, digest.own, digest.blur), strict=True):
        row[slots] = np.add.reduceat(digest.weights * factor, starts)
    beside = np.maximum(np.roll(totals, 1), np.roll(totals, -1))
    is_point_mass = leading_cells(totals, squares * dispersion)
    # A real, sharp peak was binned more finely than these cells, and a tail less so.
    is_point_mass &= (
        (beside > 0) & (blur > totals * width / 8) & (blur < totals * width)
    )
    is_point_mass &= np.count_nonzero(is_point_mass) <= _MOST_HIDDEN
    kept = np.divide(beside, totals, out=np.ones(len(totals)), where=is_point_mass)
    points_per_cell = np.diff(starts, append=len(position))
    return digest.weights * np.repeat(kept[slots], points_per_cell)


def _dispersion(digest: Digest, width: float, row_weight: float) -> float:
    (fine, error), (coarse, _) = (_noise_ratio(digest, k * width) for k in (1, 4))
    most = max(MOST_NOISE, 1 + 4 * error)
    # Repeats inflate the noise alike at every width, but fine rounding fades.
    found = fine if coarse - 1 > (fine - 1) / 2 else 1.0
    # Count weights on distinct values are repeats whose number is known. Tallies of
    # rounded values are not, and have far less noise than their weights imply.
    found = row_weight if 1 / most < found / row_weight < most else found
    return found if found > MOST_NOISE else 1.0


def _noise_ratio(digest: Digest, width: float) -> tuple[float, float]:
    """The noise of cells over that of independent draws, and its relative error.

    Cells near a coarser quadrature node or a sharp edge do not count.
    """
    changes, variance = cell_noise(Cells.of(_points(digest), 0.0, width))
    too_coarse = digest._replace(own=digest.own * (digest.blur > 0.75 * width))
    spoilt = cell_noise(Cells.of(_points(too_coarse), 0.0, width))[1]
    if not (is_used := (variance > 0) & (spoilt <= variance / 1000)).any():
        return 1.0, 0.0
    ratios = changes[is_used] ** 2 / variance[is_used]
    variance = variance[is_used]
    median = weighted_quantiles(ratios, 0.5, variance)
    is_noise = ratios <= 16 * median / _CHI_SQUARE_MEDIAN
    # A chi-square has a variance of 2, which the overlap of the differences doubles.
    error = 2 * math.sqrt(dot(variance, variance)) / variance.sum()
    return float(np.average(ratios[is_noise], weights=variance[is_noise])), error
