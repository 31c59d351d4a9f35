"""Choosing the transformation of one column (Wand, Marron and Ruppert 1991)."""

import math
from collections.abc import Callable

import numpy as np

from .._data.boundary import Boundary
from .._data.lattice import SHORTEST_LATTICE
from .._data.rows import Rows
from .._data.sample import Sample
from .._estimate.transformation import Asinh, Start, Tilt, Transformation
from .._selection.pilots import plug_in
from .._selection.problem import SelectionProblem
from .._sums import Execution
from .._typing import Array
from ..kernels._gaussian import GAUSSIAN
from .starts import parametric_start

NAMES = ("none", "log", "asinh", "two-sided")
# Enough to fix two parameters far more finely than they matter.
_MOST_DRAWS = 4000
_N_QUANTILES = 400
# A transformation must gain this many standard errors of log-likelihood, and so much.
_CLEAR_GAIN = 1.0
_LEAST_GAIN = 0.002
# The slope at a bound is fitted within this many scales times n^-1/7, the rate for a
# slope, and within this many bandwidths. Tuned with benchmarks/adaptive.py.
_WINDOW = 5.0
_WINDOW_IN_BANDWIDTHS = 15.0
_FADE = 0.5
_TILT_COST = 1.0
_BEND = 2.0


def choose_transformation(
    column: Sample, centre: float, unit: float, name: str, order: int, is_alone: bool
) -> tuple[str, Transformation]:
    """For the column less `centre`, in `unit`s. Its slope at 0 is about 1."""
    low, high = (np.array([column.boundary.low, column.boundary.high]) - centre) / unit
    boundary, u = Boundary(low, high), (_untied_draws(column) - centre) / unit
    u = np.sort(boundary.fold(u))
    is_rich = len(column.ties.untied.summary()) >= SHORTEST_LATTICE
    # Uniform columns would suit the normal kernels of a table badly.
    may_start = (
        name == "auto" and boundary and is_alone and is_rich and not column.ties.excess
    )
    if may_start and (start := parametric_start(u, boundary)):
        return "parametric", _with_unit_slope(start)
    if name == "log":
        if (least := column.rows.extent[0, 0]) <= 0:
            raise ValueError(
                f"transformation='log' needs positive values, and {column.labels[0]} "
                f"reaches {least:g}. Use 'asinh', which fits an offset."
            )
        stages = [(name, Asinh((-centre / unit,), (1e-6 * least / unit,)))]
    else:
        stages = _candidates(u, boundary, name) if is_rich or name != "auto" else []
    options = [("none", Transformation())] * (name in ("auto", "none"))
    # A derivative magnifies the sharp bend of a map, and so would a point mass in it.
    if stages and name != "log" and (times := max(order, column.ties.has_atoms)):
        least = (
            _BEND * times * plug_in(_problem(u, Transformation(), boundary), 3, order)
        )
        stages = [
            (k, s._replace(widths=tuple(np.hypot(s.widths, least).tolist())))
            for k, s in stages
        ]
    options += [(label, _with_unit_slope(stage)) for label, stage in stages]
    options = [
        (label, _with_tilts(t, column, u, boundary, centre, unit))
        for label, t in options
    ]
    if len(options) == 1:
        return options[0]
    # From the simplest on, each must clearly beat the best so far.
    best, scores = 0, [_held_out_scores(t, u, boundary) for _, t in options]
    for k in range(1, len(options)):
        gains = scores[k] - scores[best]
        doubt = _CLEAR_GAIN * gains.std() / math.sqrt(len(u)) + 2 / len(u)
        best = k if gains.mean() - doubt > _LEAST_GAIN else best
    return options[best]


def _with_unit_slope(stage: Asinh | Start) -> Transformation:
    factor = 1 / stage.derivatives(np.zeros(1), 1).item()
    return Transformation((stage._replace(factor=factor),))


def _untied_draws(column: Sample) -> Array:
    """Equally weighted values, without point masses and with the rounding undone."""
    rows, rng = column.ties.untied, np.random.default_rng(0)
    points, size = rows.sorted, int(np.clip(rows.n, 3, _MOST_DRAWS))
    levels = (np.arange(size) + 0.5) / size
    index = points.index_at(levels)
    if rows.n > 2 * size:  # even steps would hide the noise that held-out scores need
        index = (
            np.sort(rng.choice(len(points), size, False, points.weights))
            if len(points) > 0.9 * rows.n and len(points) < 10 * size
            else points.index_at(np.sort(rng.random(size)))
        )
    x = points.x[index]
    steps = np.interp(x, *column.ties.steps)
    return x + steps * rng.uniform(-0.5, 0.5, size) if steps.any() else np.unique(x)


def _candidates(u: Array, boundary: Boundary, name: str) -> list[tuple[str, Asinh]]:
    some = u[np.unique(np.linspace(0, len(u) - 1, _N_QUANTILES).round().astype(int))]
    span, found = max(np.ptp(some), 1e-9), []
    ends = [
        b if math.isfinite(b) else e
        for b, e in zip((boundary.low, boundary.high), u[[0, -1]], strict=True)
    ]
    # The gap at an edge is the finest detail that a transformation may draw out.
    finest = max(
        min(np.ptp(some[:4]), np.ptp(some[-4:]), np.ptp(some[len(some) // 2 - 1 :][:4]))
        / 3,
        1e-12 * span,
    )
    outside = np.geomspace(finest, 10 * span, 12)
    knots = np.r_[
        u[0] - outside[::-1], np.quantile(some, np.linspace(0, 1, 13)), u[-1] + outside
    ]

    def width(t: Array) -> Array:
        return finest * (10 * span / finest) ** t

    def centre(t: Array) -> Array:
        return np.interp(t, np.linspace(0, 1, len(knots)), knots)

    if name in ("auto", "asinh"):
        s, t = _most_normal(lambda s, t: np.arcsinh((some - centre(s)) / width(t)))
        found.append(("asinh", Asinh((float(centre(s)),), (float(width(t)),))))
    if name == "auto" and math.isfinite(boundary.low) != math.isfinite(boundary.high):
        # With its mirror image, a heavy tail keeps its density at the bound.
        bound = ends[math.isfinite(boundary.high)]
        both = np.sort(np.append(some - bound, bound - some)[::-1])[
            np.r_[0 : len(some) : 2, -len(some) + 1 : 0 : 2]
        ]
        t = _most_normal(lambda s, t: np.arcsinh(both / width(t)) + 0 * s)[1]
        found.append(("asinh", Asinh((bound,), (float(width(t)),))))
    if name in ("auto", "two-sided"):
        s, t = _most_normal(
            lambda s, t: (
                np.arcsinh((some - ends[0]) / width(s))
                + np.arcsinh((some - ends[1]) / width(t))
            )
        )
        found.append(
            ("two-sided", Asinh((ends[0], ends[1]), (float(width(s)), float(width(t)))))
        )
    return found


def _most_normal(values: Callable[[Array, Array], Array]) -> Array:
    """The two parameters in [0, 1] that make sorted values most normal.

    It is the maximum product of spacings (Cheng and Amin 1983), which unlike the
    likelihood is bounded. Nested grids find it, and find the same in any units.
    """
    best, reach = np.full(2, 0.5), 0.5
    for size in (19, 7, 7):
        s, t = np.clip(best[:, None] + reach * np.linspace(-1, 1, size), 0, 1)
        y = values(s[:, None, None], t[:, None])
        fit = np.log(np.diff(y) + 1e-300).mean(axis=-1) - np.log(
            y.std(axis=-1) + 1e-300
        )
        row, column = np.unravel_index(np.argmax(fit.round(9)), fit.shape)
        best, reach = np.array([s[row], t[column]]), 2 * reach / (size - 1)
    return best


def _problem(
    y: Array, transformation: Transformation, boundary: Boundary
) -> SelectionProblem:
    rows = Rows(y[:, None], np.broadcast_to(1.0, len(y)), True)
    sample = Sample(rows, ("X",), (transformation.of_boundary(boundary),))
    return SelectionProblem(sample, GAUSSIAN, 0, Execution("binned"))


def _held_out_scores(
    transformation: Transformation, u: Array, boundary: Boundary
) -> Array:
    """Leave-one-out log-densities, at the better of two bandwidths."""
    y, n, found = transformation(u), len(u), []
    problem, kernel = (
        _problem(y, transformation, boundary),
        GAUSSIAN.derivative_profile(0),
    )
    # The final estimate widens lone kernels, which this tail of one observation mimics.
    tail = 1 / (
        math.pi * problem.scale * (1 + (y - np.median(y)) ** 2 / problem.scale**2)
    )
    for h in plug_in(problem, stages=3) * np.array([[1.0], [1.8]]):
        sums = problem.sums.at(y[:, None], h, [[kernel]]).values()[:, 0]
        others = np.maximum(n * sums - kernel.at_zero, 0) / h
        found.append(
            np.log((others + 2 * tail) / (n + 1) * transformation.slope(u) + 1e-300)
        )
    return max(found, key=np.sum)


def _with_tilts(
    transformation: Transformation,
    column: Sample,
    u: Array,
    boundary: Boundary,
    centre: float,
    unit: float,
) -> Transformation:
    points = column.ties.untied.summary()
    for side in (1, -1) if boundary else ():
        problem = _problem(transformation(u), transformation, boundary)
        edges = problem.sample.boundary
        if math.isinf(bound := edges.low if side == 1 else edges.high):
            continue
        n = column.ties.untied.n
        window = min(
            _WINDOW * problem.scale * n ** (-1 / 7),
            _WINDOW_IN_BANDWIDTHS * plug_in(problem, stages=3),
            (edges.high - edges.low) * 0.6,
        )
        depths, counts = side * (transformation(u) - bound), np.ones(len(u))
        if n > 2 * len(u) and not column.ties.resolution:
            depths = side * (transformation((points.x - centre) / unit) - bound)
            counts = points.weights * n
        if excess := _excess_slope(depths / window, counts):
            tilt = Tilt(bound, side * _FADE * window, excess)
            transformation = Transformation((*transformation.stages, tilt))
    return transformation


def _excess_slope(depths: Array, counts: Array) -> float:
    """The tilt after which the density is even about the bound, by local likelihood.

    `depths` are in windows. The result is a mean over tilts, weighted by likelihood.
    """
    edges = np.linspace(0, 1, 33)
    found = np.histogram(np.maximum(depths, 0), edges, weights=counts)[0]
    if found.sum() < 10:
        return 0.0
    slopes = np.r_[0.0, np.geomspace(0.02, 50, 81)]  # of the map at the bound
    mapped = edges - (slopes[:, None] - 1) * _FADE * np.expm1(-edges / _FADE)
    squares = ((mapped[:, 1:] + mapped[:, :-1]) / (2 * mapped[:, -1:])) ** 2
    # The even density is exp(-curvature y^2), and the window tapers.
    curvatures = np.sinh(np.linspace(-2.5, 3, 111))[:, None, None]
    taper = 1 - ((edges[1:] + edges[:-1]) / 2) ** 2
    masses = np.diff(mapped) * np.exp(-curvatures * squares)
    fits = np.log(masses) @ (found * taper) - found @ taper * np.log(masses @ taper)
    profile = fits.max(axis=0)
    shares = np.exp(profile - profile.max())
    shares[np.argmin(np.abs(slopes - 1))] *= _TILT_COST * len(slopes) / 4
    shares[0] *= _TILT_COST * len(slopes) / 16
    return float(max(shares @ slopes / shares.sum(), 1e-3) - 1)
