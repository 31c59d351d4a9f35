"""What ties mean where a summary has blurred some of the values.

The model is that of `ties/model.py`. Point masses and coarse rounding show among the
values that stayed exact, and repeated rows as cells that differ by more than sampling
explains.
"""

import math
from dataclasses import replace

import numpy as np

from ..._arrays import closed_up, dot, run_starts, weighted_quantiles
from ..._typing import Array
from ..bins import leading_cells
from ..cells import Cells
from ..points import Points
from ..rows import Rows
from ..scale import robust_scale
from ..ties.dispersion import MOST_NOISE, cell_noise
from ..ties.model import Ties, find_point_masses, find_ties, heaviest_point_mass
from .digest import Digest
from .rows import SummarisedRows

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
        # Stand-ins put a ripple of exp(-(2 pi h / blur)^2) into a criterion, which must
        # stay below 1 / n. Rounding to this step sets the same least bandwidth.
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


def _points(digest: Digest) -> Points:
    return Points(digest.x[:, None], digest.weights, digest.own)


def _longest_exact_run(digest: Digest) -> Digest:
    is_exact = digest.blur == 0
    edges = np.append(run_starts(is_exact), len(is_exact))
    best = np.add.reduceat(digest.weights * is_exact, edges[:-1]).argmax()
    return digest.take(slice(edges[best], edges[best + 1] if is_exact.any() else 0))


def _usual_blur(digest: Digest) -> float:
    return float(weighted_quantiles(digest.blur, 0.5, digest.weights))


def _cell_width(digest: Digest, n: float) -> float:
    """The finest at which binning the stand-ins is like binning the values."""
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

    Cells near a coarser stand-in or a sharp edge do not count.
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
