"""Choosing the transformation of one column (Wand, Marron and Ruppert 1991)."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from ..._model.adaptive.transformation import Asinh, Start, Transformation
from ..._typing import Array
from ...kernels._gaussian import GAUSSIAN
from ..line.pilots import plug_in
from .column import StandardColumn
from .starts import parametric_start
from .tilts import with_tilts

NAMES = ("none", "log", "asinh", "two-sided")
_N_QUANTILES = 400  # they leave out no more than the farthest outliers
# A transformation must gain a standard error of the mean log-likelihood, its two
# parameters' worth, and then still this much, which nobody would notice.
_LEAST_GAIN = 0.002
# For each order of derivative, a map bends over at least this many plain bandwidths.
# Tuned with benchmarks/adaptive.py.
_BEND = 2.0


def choose_transformation(
    column: StandardColumn, name: str, order: int, is_alone: bool
) -> tuple[str, Transformation]:
    """For the column in standard units. Its slope at 0 is about 1."""
    if name == "log":
        return name, with_tilts(_with_unit_slope(_logarithm(column)), column)
    name = "none" if name == "auto" and not column.is_rich else name
    # Uniform columns would suit the normal kernels of a table badly.
    may_start = (
        name == "auto" and column.boundary and is_alone and not column.ties.excess
    )
    if may_start and (start := parametric_start(column.draws, column.boundary)):
        return "parametric", _with_unit_slope(start)

    options = [("none", Transformation())] * (name in ("auto", "none"))
    least = 0.0
    # A derivative magnifies the sharp bend of a map, and so would a point mass in it.
    if name != "none" and (times := max(order, column.ties.has_atoms)):
        least = _BEND * times * plug_in(column.problem(Transformation()), 3, order)
    for label, stage in _candidates(column, name):
        widths = tuple(np.hypot(stage.widths, least).tolist())
        options.append((label, _with_unit_slope(stage._replace(widths=widths))))
    options = [(label, with_tilts(option, column)) for label, option in options]
    if len(options) == 1:
        return options[0]
    # From the simplest on, each must clearly beat the best so far.
    best = 0
    scores = [_held_out_scores(option, column) for _, option in options]
    for k in range(1, len(options)):
        gains = scores[k] - scores[best]
        doubt = gains.std() / math.sqrt(len(gains)) + 2 / len(gains)
        best = k if gains.mean() - doubt > _LEAST_GAIN else best
    return options[best]


def _with_unit_slope(stage: Asinh | Start) -> Transformation:
    factor = 1 / stage.derivatives(np.zeros(1), 1).item()
    return Transformation((stage._replace(factor=factor),))


def _logarithm(column: StandardColumn) -> Asinh:
    if (least := column.sample.rows.extent[0, 0]) <= 0:
        raise ValueError(
            "transformation='log' needs positive values, and "
            f"{column.sample.column_names[0]} reaches {least:g}. Use 'asinh', which fits an "
            "offset."
        )
    # At the data, this is the logarithm to 1e-12.
    return Asinh((-column.centre / column.scale,), (1e-6 * least / column.scale,))


def _candidates(column: StandardColumn, name: str) -> Iterator[tuple[str, Asinh]]:
    draws = column.draws
    bounds = np.array([column.boundary.low, column.boundary.high])
    u = draws[
        np.unique(np.linspace(0, len(draws) - 1, _N_QUANTILES).round().astype(int))
    ]
    low, high = ends = np.where(np.isfinite(bounds), bounds, u[[0, -1]])
    span = max(np.ptp(u), 1e-9)
    # The gaps at the edges and in the middle are the finest detail to draw out.
    gaps = [np.ptp(some) / 3 for some in (u[:4], u[-4:], u[len(u) // 2 - 1 :][:4])]
    finest = max(min(gaps), 1e-12 * span)
    outside = np.geomspace(finest, 10 * span, 12)
    inside = np.quantile(u, np.linspace(0, 1, 13))
    knots = np.r_[u[0] - outside[::-1], inside, u[-1] + outside]

    def width(t: Array) -> Array:
        return finest * (10 * span / finest) ** t

    def centre(t: Array) -> Array:
        return np.interp(t, np.linspace(0, 1, len(knots)), knots)

    def term(x: Array, t: Array) -> Array:
        return np.arcsinh(x / width(t))

    if name in ("auto", "asinh"):
        s, t = _most_normal(lambda s, t: term(u - centre(s), t))
        yield "asinh", Asinh((float(centre(s)),), (float(width(t)),))
    if name == "auto" and np.isfinite(bounds).sum() == 1:
        # With its mirror image, a heavy tail keeps its density at the bound.
        bound = ends[np.isfinite(bounds)].item()
        both = np.sort(np.append(u[::2] - bound, bound - u[1::2]))
        t = _most_normal(lambda s, t: term(both + 0 * s, t))[1]
        yield "asinh", Asinh((bound,), (float(width(t)),))
    if name in ("auto", "two-sided"):
        found = _most_normal(lambda s, t: term(u - low, s) + term(u - high, t))
        yield "two-sided", Asinh(tuple(ends.tolist()), tuple(width(found).tolist()))


def _most_normal(values: Callable[[Array, Array], Array]) -> Array:
    """The two parameters in [0, 1] that make sorted values most normal.

    It is the maximum product of spacings (Cheng and Amin 1983), which unlike the
    likelihood is bounded. Nested grids find it, and find the same in any units.
    """
    best = np.full(2, 0.5)
    reach = 0.5
    for size in (19, 7, 7):
        s, t = np.clip(best[:, None] + reach * np.linspace(-1, 1, size), 0, 1)
        y = values(s[:, None, None], t[:, None])
        fit = np.log(np.diff(y) / y.std(axis=-1, keepdims=True) + 1e-300).mean(axis=-1)
        row, column = np.unravel_index(np.argmax(fit.round(9)), fit.shape)
        best = np.array([s[row], t[column]])
        reach = 2 * reach / (size - 1)
    return best


def _held_out_scores(transformation: Transformation, column: StandardColumn) -> Array:
    """Leave-one-out log-densities, at the better of two bandwidths."""
    y = transformation(column.draws)
    slopes = transformation.slope(column.draws)
    problem = column.problem(transformation)
    kernel = GAUSSIAN.derivative_profile(0)
    # The final estimate widens lone kernels, which a Cauchy tail mimics here.
    tail = problem.scale / (math.pi * (problem.scale**2 + (y - np.median(y)) ** 2))
    found = []
    for h in plug_in(problem, stages=3) * np.array([1.0, 1.8]):
        sums = problem.sums.at(y, h, [kernel]).values()[:, 0]
        others = np.maximum(len(y) * sums - kernel.at_zero, 0) / h
        found.append(np.log((others + 2 * tail) / (len(y) + 1) * slopes + 1e-300))
    return max(found, key=np.sum)
