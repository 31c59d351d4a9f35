"""The marks of each kind of panel, from the rows of each group."""

from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter, map_coordinates

from ..._adaptive import AdaptiveKernelDensity
from ..._core.arrays import weighted_quantiles
from ..._core.typing import Array
from ..._data.points import Points
from ..._data.thinning import thinned
from ..._density.density import Density
from ..._density.queries import fitted_estimate
from ..._kde import KernelDensityDerivative
from .._layout import curve_points, view_of
from .._masses import PointMasses
from .._picture import view_with
from .columns import Frame, LevelColumn, NumberColumn
from .marks import Bars, Contours, DensityCurve, Dots, Mark, MassBars, Panel, Shapes

CONTOUR_SHARES = (0.95, 0.8, 0.5)  # of the rows, which the contours enclose
_FEWEST_FOR_A_CURVE = 5  # distinct values; fewer are shown as dots
_FEWEST_FOR_CONTOURS = 15
# A panel is about 170 pixels wide, which sets all of these.
_MOST_FITTED = 10_000  # rows
_MOST_DOTS = 600
_GRID_POINTS = 80
_BLUR = 1.8  # in grid steps; contours of finer detail would be a scribble
_VIOLIN_POINTS = 100
_MOST_RANKED = 2000  # rows, which place a contour to 1%
_HEADROOM = 1.2  # for a note and labels
_ROOM = 0.85  # the share of a level's place that its shapes may fill


class Diagonal(NamedTuple):
    panel: Panel
    view: Array  # (2,): of the column, in all its panels
    top: float  # of the panel
    note: str


def diagonal_panel(frame: Frame, column: NumberColumn | LevelColumn) -> Diagonal:
    """Groups keep their shares of the rows that have a value."""
    is_known = ~np.isnan(column.x)
    shares = frame.weights * is_known / (frame.weights @ is_known)
    if isinstance(column, LevelColumn):
        panel, view, top = _bars(frame, column, shares)
    else:
        panel, view, top = _curves(frame, column, shares)
    n_outside = np.sum((column.x < view[0]) | (column.x > view[1]))
    counts = {"missing": np.sum(~is_known), "out of view": n_outside}
    note = ", ".join(f"{count:,} {what}" for what, count in counts.items() if count)
    return Diagonal(panel, view, top, note)


def pair_panel(frame: Frame, across: Any, up: Any, view: Array) -> Panel:
    """`view` has the shape (2, 2): the low ends of both columns, and the high ones."""
    kinds = isinstance(across, NumberColumn), isinstance(up, NumberColumn)
    if all(kinds):
        return [_contours(frame, rows, across, up, view) for rows in _members(frame)]
    if not any(kinds):
        return _squares(frame, across, up)
    if kinds[0]:
        return _violins(frame, across, up, view[:, 0], [0, 1])
    return _violins(frame, up, across, view[:, 1], [1, 0])


def _members(frame: Frame) -> list[Array]:
    return list(frame.groups.values())


def _bars(
    frame: Frame, column: LevelColumn, shares: Array
) -> tuple[Panel, Array, float]:
    codes = np.nan_to_num(column.x).astype(np.intp)
    n_levels = len(column.labels)
    bottoms = np.zeros(n_levels)
    panel: Panel = []
    for k, rows in enumerate(_members(frame), 1):
        heights = np.bincount(codes[rows], shares[rows], n_levels)
        panel.append([Bars(bottoms, heights, k == len(frame.groups))])
        bottoms = bottoms + heights
    return panel, np.array([-0.55, n_levels - 0.45]), _HEADROOM * bottoms.max()


def _curves(
    frame: Frame, column: NumberColumn, shares: Array
) -> tuple[Panel, Array, float]:
    X = column.x[:, None]
    is_smooth = column.is_smooth
    ends = [np.nanquantile(column.x, [0.05, 0.95])]
    top = 0.0
    panel: Panel = []
    bottoms = np.zeros(len(column.masses))
    for k, rows in enumerate(_members(frame), 1):
        heights = shares[rows] @ (X[rows] == column.masses)
        is_last = k == len(frame.groups)
        marks: list[Mark] = [MassBars(column.masses, bottoms, heights, is_last)]
        bottoms = bottoms + heights
        smooth = rows & is_smooth
        unfitted = AdaptiveKernelDensity(bounds=column.bounds)
        if estimate := _fitted(unfitted, X[smooth], frame.weights[smooth]):
            ends.append(view_of(estimate)[:, 0])
            x = curve_points(estimate, 0, ends[-1][:, None])
            density = shares[smooth].sum() * estimate.derivative(x[:, None], 0)
            marks.append(DensityCurve(x, density))
            top = max(top, density.max())
        elif smooth.any():
            ends.append(column.x[smooth])
            marks.append(Dots(np.c_[X[smooth], np.zeros(smooth.sum())]))
        panel.append(marks)
    reach = np.concatenate(ends)
    view = np.array([[reach.min()], [reach.max()]])
    # The far tail of a curve would leave the other panels half empty.
    shown = column.x[(view[0] <= column.x) & (column.x <= view[1])]
    view = view.clip(shown.min() - np.ptp(shown) / 8, shown.max() + np.ptp(shown) / 8)
    masses = PointMasses.as_univariate(column.masses, np.zeros(len(column.masses)))
    # The curves get as much of the height as they have of the rows.
    top *= _HEADROOM / max(float(shares @ is_smooth), 0.2)
    return panel, view_with(masses, view)[:, 0], top or 1.0


def _contours(
    frame: Frame, rows: Array, across: NumberColumn, up: NumberColumn, view: Array
) -> list[Mark]:
    """Of the rows without a point mass. The dots show those with one too."""
    X = np.c_[across.x, up.x]
    known = rows & ~np.isnan(X).any(axis=1)
    n_dots = max(round(_MOST_DOTS * rows.mean()), _FEWEST_FOR_CONTOURS)
    marks: list[Mark] = [Dots(_few(X[known], frame.weights[known], n_dots).X)]
    smooth = rows & across.is_smooth & up.is_smooth
    if smooth.sum() < _FEWEST_FOR_CONTOURS:
        return marks
    unfitted = AdaptiveKernelDensity(bounds=[across.bounds, up.bounds])
    if estimate := _fitted(unfitted, X[smooth], frame.weights[smooth]):
        few = _few(X[smooth], frame.weights[smooth], _MOST_RANKED)
        marks.append(_contours_around(few, estimate, view_of(estimate).clip(*view)))
    return marks


def _contours_around(rows: Points, estimate: Density, view: Array) -> Contours:
    lines = np.linspace(view[0], view[1], _GRID_POINTS).T
    grid = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1)
    density = estimate.derivative(grid.reshape(-1, 2), 0).reshape(grid.shape[:2])
    density = gaussian_filter(density, _BLUR, mode="nearest")
    places = (rows.X - view[0]) / (view[1] - view[0]) * (_GRID_POINTS - 1)
    at_rows = map_coordinates(density, places.T, order=1)
    below = np.subtract(1, CONTOUR_SHARES)
    levels = weighted_quantiles(at_rows, below, rows.weights)
    return Contours(grid, density, np.unique(levels[levels > 0]))


def _violins(
    frame: Frame,
    numbers: NumberColumn,
    levels: LevelColumn,
    view: Array,
    order: list[int],
) -> Panel:
    """For each level and group. `order` says which axes are numbers and levels."""
    width = _ROOM / len(frame.groups)
    is_smooth = numbers.is_smooth
    panel: Panel = []
    for k, members in enumerate(_members(frame)):
        violins = []
        bars = []
        dots = [np.empty((0, 2))]
        for level in range(len(levels.labels)):
            middle = level + (k + 0.5) * width - _ROOM / 2
            rows = members & (levels.x == level) & ~np.isnan(numbers.x)
            x = numbers.x[rows]
            weights = frame.weights[rows]
            smooth = is_smooth[rows]
            for value in np.unique(x[~smooth]):
                reach = width / 2 * weights[x == value].sum() / weights.sum()
                thickness = np.ptp(view) / 100
                bars.append(_box(value - thickness, value + thickness, middle, reach))
            outline = _violin(x[smooth], weights[smooth], view)
            if outline is None:
                dots.append(
                    np.c_[x[smooth], np.full(smooth.sum(), middle)][:_MOST_DOTS]
                )
            else:
                reach = width / 2 * weights[smooth].sum() / weights.sum()
                violins.append(outline * [1, reach] + [0, middle])
        panel.append(
            [
                Shapes([outline[:, order] for outline in violins], 0.55),
                Shapes([outline[:, order] for outline in bars], 1.0),
                Dots(np.vstack(dots)[:, order]),
            ]
        )
    return panel


def _violin(x: Array, weights: Array, view: Array) -> Array | None:
    """An outline that reaches 1 to each side. It ends where the data do."""
    # There are many violins, and the plain estimate is much quicker to fit.
    estimate = _fitted(KernelDensityDerivative(bandwidth="amise"), x[:, None], weights)
    if estimate is None:
        return None
    low, high = np.clip([x.min(), x.max()], *view)
    points = np.linspace(low, high, _VIOLIN_POINTS)
    density = estimate.derivative(points[:, None], 0)
    density /= density.max() or 1.0
    return np.r_[np.c_[points, density], np.c_[points, -density][::-1]]


def _squares(frame: Frame, across: LevelColumn, up: LevelColumn) -> Panel:
    """The area of a square is its pair's share. Groups divide it from left to right."""
    shape = len(across.labels), len(up.labels)
    pairs = across.x * shape[1] + up.x
    totals = np.zeros((len(frame.groups), np.prod(shape)))
    for total, members in zip(totals, _members(frame), strict=True):
        rows = members & ~np.isnan(pairs)
        total[:] = np.bincount(pairs[rows].astype(int), frame.weights[rows], len(total))
    whole = totals.sum(axis=0)
    panel: Panel = []
    for before, total in zip(np.cumsum(totals, axis=0) - totals, totals, strict=True):
        boxes = []
        for pair in np.flatnonzero(total):
            x, y = np.unravel_index(pair, shape)
            side = _ROOM * np.sqrt(whole[pair] / whole.max())
            left = x + side * (before[pair] / whole[pair] - 0.5)
            boxes.append(
                _box(left, left + side * total[pair] / whole[pair], y, side / 2)
            )
        panel.append([Shapes(boxes, 0.8)])
    return panel


def _box(left: float, right: float, middle: Any, reach: float) -> Array:
    return np.c_[[left, right, right, left], middle + reach * np.array([-1, -1, 1, 1])]


def _few(X: Array, weights: Array, most: int) -> Points:
    return thinned(Points(X, weights, weights), most)


def _fitted(estimator: Any, X: Array, weights: Array) -> Density | None:
    """None if the rows are too few for a density."""
    if min(len(np.unique(x)) for x in X.T) < _FEWEST_FOR_A_CURVE:
        return None
    if len(X) > _MOST_FITTED:
        few = _few(X, weights, _MOST_FITTED)
        X = few.X
        weights = few.weights / few.weights.min()
        estimator.set_params(weight_kind="relative")
    try:
        return fitted_estimate(estimator.fit(X, sample_weight=weights))
    except ValueError:  # such as weights that leave under three observations
        return None
