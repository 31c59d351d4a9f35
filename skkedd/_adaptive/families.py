"""Which family of transformations suits a column (Wand, Marron and Ruppert 1991)."""

import math
from collections.abc import Callable

import numpy as np

from .._core.typing import Array
from .._data.boundary import Boundary
from ..bandwidth._pilots import plug_in
from ..kernels import GAUSSIAN
from .standard import StandardColumn
from .transformation import Asinh, Tilt, Transformation

TRANSFORMATION_NAMES = ("none", "log", "asinh", "two-sided")
# A derivative magnifies the sharp bend of a map. So for each order, a map bends over at
# least this many plain bandwidths. Tuned with benchmarks/adaptive.py.
_BEND = 2.0
# In a table, a transformation also bends the relations between columns. So there it
# must raise the mean log-density of its own column by this much more
# (benchmarks/adaptive.py).
_LEAST_GAIN_IN_A_TABLE = 0.002
# A map that bends at a tie shrinks its column below this, and so to the size of the
# narrowest kernel that EM allows.
_LEAST_SPREAD = 0.003


def choose_transformation(
    column: StandardColumn, name: str, order: int, is_alone: bool
) -> tuple[str, Transformation]:
    """For the column in standard units. Near 0, it is about the identity."""
    if column.is_constant or (column.is_discrete and name == "auto"):
        return "none", Transformation()
    if name == "log":
        return name, with_tilts(_with_unit_slope(_logarithm(column)), column)

    names = ("none", "asinh", "two-sided") if name == "auto" else (name,)
    options = {each: with_tilts(_fitted(column, each, order), column) for each in names}
    best = names[0]
    if len(names) > 1:
        scores = {each: _left_out_scores(options[each], column) for each in names}
        least_gain = 0.0 if is_alone else _LEAST_GAIN_IN_A_TABLE
        for each in names[1:]:  # from the simplest on
            gains = scores[each] - scores[best] - least_gain
            is_usable = is_alone or options[each](column.draws).std() > _LEAST_SPREAD
            best = each if is_usable and _is_clear_gain(gains) else best
    return best, options[best]


def _fitted(column: StandardColumn, name: str, order: int) -> Transformation:
    if name == "none":
        return Transformation()
    # With this slope, the line is as steep as a logarithm is where the data end.
    fits = AsinhFits(column.draws, line=1 / column.span)
    stage = fits.one_sided() if name == "asinh" else fits.two_sided(column.boundary)
    # A bend within the rounding, or at a point mass, would stretch it over the column.
    least = np.interp(stage.centres, *column.least_bandwidths(0))
    if order:
        plain = plug_in(column.problem(Transformation()), 3, order)
        least = np.hypot(least, _BEND * order * plain)
    widths = tuple(np.hypot(stage.widths, least).tolist())
    return _with_unit_slope(stage._replace(widths=widths))


def _with_unit_slope(stage: Asinh) -> Transformation:
    stage = stage._replace(factor=1 / stage.derivatives(np.zeros(1), 1).item())
    # EM takes rows that are far from 0 for outliers.
    return Transformation((stage._replace(shift=-stage(np.zeros(1)).item()),))


def _logarithm(column: StandardColumn) -> Asinh:
    if (least := column.sample.rows.extent[0, 0]) <= 0:
        raise ValueError(
            "transformation='log' needs positive values, and "
            f"{column.sample.column_names[0]} reaches {least:g}. Use 'asinh', which "
            "fits an offset."
        )
    # At the data, this is the logarithm to 1e-12.
    return Asinh((-column.centre / column.scale,), (1e-6 * least / column.scale,))


def _left_out_scores(transformation: Transformation, column: StandardColumn) -> Array:
    """The leave-one-out log-density at each draw, in standard units."""
    problem = column.problem(transformation)
    h = plug_in(problem, stages=3)
    points, sums = problem.sums.leave_one_out([GAUSSIAN.derivative_profile(0)], h)
    # The final estimate widens lone kernels. Two rows' worth of a Cauchy tail mimics
    # that, so that one outlier cannot decide the choice.
    offsets = points.x - np.median(points.x)
    tail = problem.scale / (math.pi * (problem.scale**2 + offsets**2))
    densities = np.exp(sums.log()) / h + 2 * tail / len(points)
    return np.log(densities * transformation.slope(column.draws) + 1e-300)


def _is_clear_gain(gains: Array) -> bool:
    """By a standard error, and by Akaike's penalty for two parameters."""
    n = len(gains)
    return bool(gains.mean() > gains.std() / math.sqrt(n) + 2 / n)


# --------------------------------------------------------------------------------------
# The transformations of the asinh family that make a column most normal.


_N_QUANTILES = 400  # they leave out no more than the farthest outliers


class AsinhFits:
    """For sorted values. Each parameter is searched as a position from 0 to 1.

    `line` is the slope of the linear term, which is not fitted.
    """

    def __init__(self, draws: Array, line: float) -> None:
        self._line = line
        picked = np.linspace(0, len(draws) - 1, _N_QUANTILES).round().astype(int)
        self._values = values = draws[np.unique(picked)]
        # Widths run from the gaps at the ends or in the middle, which are the finest
        # detail to draw out, to where the map is as good as linear.
        span = max(np.ptp(values), 1e-9)
        places = values[:4], values[-4:], values[len(values) // 2 - 1 :][:4]
        self._narrowest = max(min(map(np.ptp, places)) / 3, 1e-12 * span)
        self._widest = 10 * span
        # Centres run through the quantiles, and in growing steps beyond both ends.
        outside = np.geomspace(self._narrowest, self._widest, 12)
        inside = np.quantile(values, np.linspace(0, 1, 13))
        self._centres = np.r_[values[0] - outside[::-1], inside, values[-1] + outside]

    def one_sided(self) -> Asinh:
        """For skew and heavy tails."""
        s, t = self._best(lambda s, t: self._term(self._centre(s), t))
        return Asinh(
            (float(self._centre(s)),), (float(self._width(t)),), 1.0, self._line
        )

    def two_sided(self, boundary: Boundary) -> Asinh:
        """For values that pile up at both ends."""
        bounds = np.array([boundary.low, boundary.high])
        low, high = np.where(
            np.isfinite(bounds), bounds, self._values[[0, -1]]
        ).tolist()
        found = self._best(lambda s, t: self._term(low, s) + self._term(high, t))
        return Asinh((low, high), tuple(self._width(found).tolist()), 1.0, self._line)

    def _best(self, terms: Callable[[Array, Array], Array]) -> Array:
        return _most_normal(lambda s, t: terms(s, t) + self._line * self._values)

    def _width(self, position: Array) -> Array:
        return self._narrowest * (self._widest / self._narrowest) ** position

    def _centre(self, position: Array) -> Array:
        return np.interp(position, np.linspace(0, 1, len(self._centres)), self._centres)

    def _term(self, centre: Array | float, width_position: Array) -> Array:
        return np.arcsinh((self._values - centre) / self._width(width_position))


def _most_normal(transformed: Callable[[Array, Array], Array]) -> Array:
    """The two parameters in [0, 1] that make sorted values most normal.

    It is the maximum product of spacings (Cheng and Amin 1983), which unlike the
    likelihood is bounded. Nested grids find it, and find the same in any units.
    """
    best = np.full(2, 0.5)
    reach = 0.5
    for size in (19, 7, 7):
        s, t = np.clip(best[:, None] + reach * np.linspace(-1, 1, size), 0, 1)
        y = transformed(s[:, None, None], t[:, None])  # (size, size, n_values)
        fit = np.log(np.diff(y) / y.std(axis=-1, keepdims=True) + 1e-300).mean(axis=-1)
        row, column = np.unravel_index(np.argmax(fit.round(9)), fit.shape)
        best = np.array([s[row], t[column]])
        reach = 2 * reach / (size - 1)
    return best


# --------------------------------------------------------------------------------------
# Taking the density's slope out at each bound, so that reflection is right there.


# The slope is fitted within this many scales times n^(-1/7), which is the rate for a
# slope. Tuned with benchmarks/adaptive.py.
_WINDOW = 5.0
_FADE = 0.5  # in windows, the length of a tilt


def with_tilts(
    transformation: Transformation, column: StandardColumn
) -> Transformation:
    """Followed by a tilt for each finite bound."""
    for side, given in (1, column.boundary.low), (-1, column.boundary.high):
        if math.isinf(given):
            continue
        problem = column.problem(transformation)
        ends = problem.sample.boundary
        bound = ends.low if side == 1 else ends.high
        window = _WINDOW * problem.scale * column.untied.n ** (-1 / 7)
        window = min(window, ends.high - ends.low)
        values, counts = column.every_value()
        depths = side * (transformation(values) - bound) / window
        tilt = Tilt(bound, side * _FADE * window, _slope_at_bound(depths, counts) - 1)
        transformation = Transformation((*transformation.stages, tilt))
    return transformation


def _slope_at_bound(depths: Array, counts: Array) -> float:
    """That of the tilt after which the density is symmetric about the bound.

    Its logarithm is a posterior mean under the local likelihood (Loader 1996) of the
    values in one window. `depths` are their distances from the bound, in windows.
    """
    edges = np.linspace(0, 1, 33)
    observed = np.histogram(np.maximum(depths, 0), edges, weights=counts)[0]
    # The candidates are even in the logarithm, so the prior is centred on no tilt.
    slopes = np.geomspace(1 / 50, 50, 81)
    # (n_slopes, n_edges): where each tilt takes the edges of the histogram
    tilted = edges - (slopes[:, None] - 1) * _FADE * np.expm1(-edges / _FADE)
    middles = (tilted[:, 1:] + tilted[:, :-1]) / (2 * tilted[:, -1:])
    # The symmetric density is exp(-curvature y^2): (n_curvatures, n_slopes, n_bins)
    curvatures = np.sinh(np.linspace(-2.5, 3, 111))[:, None, None]
    masses = np.diff(tilted) * np.exp(-curvatures * middles**2)
    log_likelihoods = np.log(masses / masses.sum(axis=2, keepdims=True)) @ observed
    posterior = np.exp(log_likelihoods.max(axis=0) - log_likelihoods.max())
    log_slope = np.average(np.log(slopes), weights=posterior)
    return math.exp(log_slope)
