"""Which family of transformations suits a column (Wand, Marron and Ruppert 1991)."""

import math

import numpy as np

from ..._model.columns.transformation import Asinh, Start, Transformation
from ..._typing import Array
from ...kernels._gaussian import GAUSSIAN
from ..line.pilots import plug_in
from .asinh import AsinhFits
from .standard import StandardColumn
from .starts import parametric_start
from .tilts import with_tilts

TRANSFORMATION_NAMES = ("none", "log", "asinh", "two-sided")
# A derivative magnifies the sharp bend of a map. So for each order, a map bends over at
# least this many plain bandwidths. Tuned with benchmarks/adaptive.py.
_BEND = 2.0
# In a table, a transformation also bends the relations between columns. So there it
# must raise the mean log-density of its own column by this much more
# (benchmarks/adaptive.py).
_LEAST_GAIN_IN_A_TABLE = 0.002


def choose_transformation(
    column: StandardColumn, name: str, order: int, is_alone: bool
) -> tuple[str, Transformation]:
    """For the column in standard units. Near 0, it is about the identity."""
    if column.is_constant or (column.is_discrete and name == "auto"):
        return "none", Transformation()
    if name == "log":
        return name, with_tilts(_with_unit_slope(_logarithm(column)), column)
    # A start makes a column uniform, which would suit the kernels of a table badly.
    may_start = (
        name == "auto" and is_alone and column.boundary and not column.ties.excess
    )
    if may_start and (start := parametric_start(column.draws, column.boundary)):
        return "parametric", _with_unit_slope(start)

    names = ("none", "asinh", "two-sided") if name == "auto" else (name,)
    options = {each: with_tilts(_fitted(column, each, order), column) for each in names}
    best = names[0]
    if len(names) > 1:
        scores = {each: _left_out_scores(options[each], column) for each in names}
        least_gain = 0.0 if is_alone else _LEAST_GAIN_IN_A_TABLE
        for each in names[1:]:  # from the simplest on
            gains = scores[each] - scores[best] - least_gain
            best = each if _is_clear_gain(gains) else best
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


def _with_unit_slope(stage: Asinh | Start) -> Transformation:
    factor = 1 / stage.derivatives(np.zeros(1), 1).item()
    stage = stage._replace(factor=factor)
    if isinstance(stage, Asinh):  # EM takes rows that are far from 0 for outliers
        stage = stage._replace(shift=-stage(np.zeros(1)).item())
    return Transformation((stage,))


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
    points, log_sums = problem.sums.leave_one_out(GAUSSIAN.derivative_profile(0), h)
    # The final estimate widens lone kernels. Two rows' worth of a Cauchy tail mimics
    # that, so that one outlier cannot decide the choice.
    offsets = points.x - np.median(points.x)
    tail = problem.scale / (math.pi * (problem.scale**2 + offsets**2))
    densities = np.exp(log_sums) / h + 2 * tail / len(points)
    return np.log(densities * transformation.slope(column.draws) + 1e-300)


def _is_clear_gain(gains: Array) -> bool:
    """By a standard error, and by Akaike's penalty for two parameters."""
    n = len(gains)
    return bool(gains.mean() > gains.std() / math.sqrt(n) + 2 / n)
