"""What equal rows in a table mean: chance, copies of one draw, or a point mass.

Every leave-one-out estimate for a table takes its policy from here. Only the paper's
criteria do not, as their formulas leave out one observation whatever the data are.
"""

import math
from typing import Any

import numpy as np

from .._core.typing import Array
from .points import Points, SortedPoints, column_scale
from .sample import Sample
from .thinning import AnyPoints
from .ties import Ties, least_point_mass

# Dependence and skew make coincidences about this much likelier than `_chance_ties`.
_CHANCE_MARGIN = 3
_FEWEST_FOR_A_FACTOR = 20  # counts, which are all even by chance once in a million


def independent_rows(
    sample: Sample, distinct: SortedPoints | None = None
) -> SortedPoints:
    """The distinct rows, each with the weight of one independent draw as its `own`.

    If rows coincide by chance, a new row can fall on an old one, so only one draw is
    left out. If the columns are too fine for that, equal rows are copies, which a new
    row will not meet, and all of them are left out. A point mass stays, as new
    rows do fall on it.

    Pass `distinct` if the rows were moved, or have a label beside the sample's columns.
    """
    distinct = sample.rows.sorted.merged() if distinct is None else distinct
    counts = distinct.weights / distinct.own
    ties_per_row = distinct.weights @ counts - 1
    if ties_per_row < 1e-9:
        return SortedPoints(distinct.X, distinct.weights, distinct.weights)

    varying = np.flatnonzero(~sample.is_constant).tolist()
    ties = [sample.column(k).ties for k in varying]
    dispersions = [column.dispersion for column in ties] or [1.0]
    usual = max(min(dispersions), _common_factor(counts))  # copies show in every column
    scales = sample.column_scales[varying]
    is_by_chance = _chance_ties(sample.n, ties, scales) * _CHANCE_MARGIN > ties_per_row
    is_palette = len(counts) < _FEWEST_FOR_A_FACTOR and np.median(counts) > len(counts)
    if is_by_chance or is_palette:
        copies = np.array(usual if usual <= math.sqrt(sample.n) else 1.0)
    else:
        most = min(least_point_mass(max(dispersions)), _most_copies(counts))
        # Above that count, what is left out falls smoothly towards one draw, so that
        # one more copy cannot make a score jump (Breiman's garrote, 1995).
        copies = np.maximum(most**2 / counts, usual)
    # A remainder of rounding would outweigh the kernels of far rows.
    own = np.minimum(distinct.own * copies * (1 + 1e-14), distinct.weights)
    return SortedPoints(distinct.X, distinct.weights, own)


def independent_cells(distinct: Points, cell_shares: Array) -> Points:
    """As `independent_rows`, for a table whose point masses and rounding are known.

    `cell_shares` is the `tie_chance` of each value.
    """
    counts = distinct.weights / distinct.own
    expected = counts.sum() * np.minimum(cell_shares, 1).prod(axis=1)
    # Categories and dependence crowd rows together, so a tie must be far from likely.
    are_copies = expected * _CHANCE_MARGIN**2 < 1
    are_copies &= counts <= _most_copies(counts)
    own = np.where(are_copies, distinct.weights, distinct.own)
    return Points(distinct.X, distinct.weights, own)


def without_resampling(distinct: AnyPoints) -> AnyPoints:
    """If the table is a resample, all copies of a row are one draw.

    An exact relation between a few levels looks the same. So this is only for clusters,
    outliers and tests, where it errs on the safe side.
    """
    if not _is_resample(distinct):
        return distinct
    counts = distinct.weights / distinct.own
    own = np.where(counts > _most_copies(counts), distinct.own, distinct.weights)
    return type(distinct)(distinct.X, distinct.weights, own)


def _is_resample(distinct: Points) -> bool:
    """Whether most rows have an equal, though most of the possible rows are absent.

    Chance would not do that, but copies and whole weights do. Each column is taken
    to depend on one other, as in the trees of Chow and Liu (1968).
    """
    counts = distinct.weights / distinct.own
    if len(counts) < _FEWEST_FOR_A_FACTOR or distinct.weights @ (counts > 1.5) < 0.5:
        return False
    if distinct.n_features < 3 and np.mean(counts < 1.5) > 0.1:
        return False  # one pair can fill any pattern, and chance leaves single rows
    codes = [np.unique(x, return_inverse=True)[1] for x in distinct.X.T]
    codes.sort(key=lambda column: -column.max())
    chances = _equals(codes[0]) / len(counts)  # of each row, in its columns so far
    for k, column in enumerate(codes[1:], 1):
        given_one = (
            # Without the row itself, or any two columns would seem to go together.
            (_equals(other * len(counts) + column) - 1)
            / np.maximum(_equals(other) - 1, 1)
            for other in [0 * column, *codes[:k]]
        )
        chances *= max(given_one, key=np.sum)
        if chances.sum() < 0.5:
            return True
    return False


def _equals(codes: Array) -> Array:
    """For each entry, how many have its code."""
    _, index, counts = np.unique(codes, return_inverse=True, return_counts=True)
    return counts[index]


def typical_count(counts: Array) -> float:
    """It is large for the whole weights of a survey. A few rows cannot show that."""
    return float(np.median(counts)) if len(counts) >= _FEWEST_FOR_A_FACTOR else 1.0


def _most_copies(counts: Array) -> float:
    """A kernel covers about sqrt(n) typical rows. A heavier row is a point mass."""
    return math.sqrt(counts.sum() * typical_count(counts)) + 1e-9


def tie_chance(x: Array, step: float) -> float:
    """About the chance that two values of a column are equal, if rounded to a step."""
    distinct = np.unique(x[~np.isnan(x)])
    scale = column_scale(distinct, np.ones(len(distinct)), len(distinct)).scale
    return float(_normal_tie_chances(step, scale))


def _normal_tie_chances(steps: Any, scales: Any) -> Any:
    return np.minimum(steps / (2 * math.sqrt(math.pi) * scales), 1)


def ties_are_copies(distinct: Points) -> bool:
    """Whether most rows are one draw each, so that any equals of theirs are copies."""
    is_one_draw = distinct.own >= distinct.weights * (1 - 1e-9)
    return bool(distinct.weights @ is_one_draw > 0.5)


def _chance_ties(n: float, ties: list[Ties], scales: Array) -> float:
    """The ties per row if the columns were independent, normal and rounded."""
    steps = np.array([column.resolution for column in ties])
    return n * float(_normal_tie_chances(steps, scales).prod())


def _common_factor(counts: Array) -> int:
    """How often the whole table was copied. No single column shows that if coarse."""
    whole = np.rint(counts)
    if len(counts) < _FEWEST_FOR_A_FACTOR or not np.allclose(counts, whole):
        return 1
    return int(np.gcd.reduce(whole.astype(np.int64)))
