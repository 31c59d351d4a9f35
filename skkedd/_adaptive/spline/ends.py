"""The spline of one column, and how it ends.

At a bound, the density may have any height, or fall to 0 as a line or a parabola does.
Without one, it may fade away, or stop at a sharp edge. The evidence decides.
"""

import numpy as np

from ..._core.typing import Array
from ..._data.boundary import Boundary
from ..._data.points import SortedPoints
from ..standard import StandardColumn
from .knots import finely_summarised, graded_knots, slices
from .log_spline import LogSpline, vanishing
from .penalised import PenalisedLikelihood, SplineFit

# Gains in the log-evidence. With less, chance gives a smooth tail an edge, or takes a
# density to 0 at a bound, in over one sample of a hundred.
_GAIN_OF_AN_EDGE = 5.0
_GAIN_OF_A_POWER = 4.0
_HIGHEST_POWER = 2  # with a higher one, the curvature would still start from 0
_LEAST_MARGIN = 6.0  # in scales beyond the data, where even 3 rows have faded away
_SPREAD = (
    np.array([-3, -1, 1, 3]) / 8
)  # in steps: places that stand for a rounded value


def fit_spline(column: StandardColumn) -> tuple[LogSpline, Boundary]:
    """To the rows without their point masses. The boundary includes any edges."""
    rows = column.untied.rows
    points = finely_summarised(rows)
    steps = np.interp(points.x, *column.ties.steps)
    closest, is_bound = _closest_ends(column, points, steps)
    edges = column.standardise(closest)
    margin = max(np.ptp(edges), _LEAST_MARGIN)
    ends = edges + np.where(is_bound, 0, [-margin, margin])

    places, widths = slices(points, rows.n)
    widths = np.maximum(widths, np.interp(places, points.x, steps))
    breaks = np.sort(np.append(edges, ends))
    knots = graded_knots(column.standardise(places), widths / column.scale, breaks)
    x = points.x
    counts = points.weights * rows.n
    if steps.any():
        x = Boundary(*closest).fold((x[:, None] + np.outer(steps, _SPREAD)).ravel())
        counts = np.repeat(counts / len(_SPREAD), len(_SPREAD))
    x = column.standardise(x)
    likelihood = PenalisedLikelihood(knots, x, counts)

    ends, powers, best = _best_ends(likelihood, x, counts, ends, edges, is_bound)
    spline = LogSpline(likelihood.knots, best.coefficients, ends, powers)
    boundary = Boundary(*np.where(ends == edges, closest, [-np.inf, np.inf]).tolist())
    return spline, boundary


def _best_ends(
    likelihood: PenalisedLikelihood,
    x: Array,
    counts: Array,
    ends: Array,
    edges: Array,
    is_bound: Array,
) -> tuple[Array, Array, SplineFit]:
    """The ends, the powers and their fit. Each side tries its edge, or the powers."""
    middles = likelihood.nodes.mean(axis=1, keepdims=True)
    powers = np.zeros(2, dtype=int)
    best = likelihood.fit(np.ones(likelihood.nodes.shape))
    log_evidence = best.log_evidence
    for is_this_side, has_bound in zip(np.eye(2, dtype=bool), is_bound, strict=True):
        margin = _GAIN_OF_A_POWER if has_bound else _GAIN_OF_AN_EDGE
        for _ in range(_HIGHEST_POWER if has_bound else 1):
            new_ends = np.where(is_this_side, edges, ends)
            new_powers = powers + is_this_side * has_bound
            at_rows = vanishing(x, new_ends, new_powers)
            if not at_rows.all():  # a row lies on the bound
                break
            needed = log_evidence + margin - counts @ np.log(at_rows)
            is_inside = (new_ends[0] < middles) & (middles < new_ends[1])
            factors = is_inside * vanishing(likelihood.nodes, new_ends, new_powers)
            found = likelihood.fit(factors, best, needed)
            if found.log_evidence <= needed:
                break
            log_evidence += found.log_evidence - needed + margin
            ends = new_ends
            powers = new_powers
            best = found
            margin = 0.0
    return ends, powers, best


def _closest_ends(
    column: StandardColumn, points: SortedPoints, steps: Array
) -> tuple[Array, Array]:
    """On each side: the bound, or where an edge would be; and whether it is a bound.

    A point mass on the least or the greatest value is taken for one.
    """
    extremes = column.sample.rows.extent[:, 0]
    boundary = column.sample.boundary
    bounds = np.array([boundary.low, boundary.high])
    if masses := column.ties.masses:
        is_mass = np.abs(masses.x[[0, -1]] - extremes) < 1e-6 * column.scale
        bounds = np.where(np.isinf(bounds) & is_mass, extremes, bounds)
    # Only one edge in seven lies further from the rows than two of their usual gaps.
    count = min(10, column.untied.n / 2)
    share = count / column.untied.n
    inner = points.quantiles(np.array([share, 1 - share]), column.untied.n)
    edges = extremes + 2 * (extremes - inner) / count + steps[[0, -1]] * [-0.5, 0.5]
    return np.where(np.isinf(bounds), edges, bounds), np.isfinite(bounds)
