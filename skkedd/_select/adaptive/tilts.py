"""Taking the density's slope out at each bound, so that reflection is right there."""

import math

import numpy as np

from ..._model.adaptive.transformation import Tilt, Transformation
from ..._typing import Array
from ..line.pilots import plug_in
from .column import StandardColumn

# The slope is fitted within this many scales times n^-1/7, the rate for a slope, within
# this many bandwidths, and within this share of the support. All were tuned with
# benchmarks/adaptive.py.
_WINDOW = (5.0, 15.0, 0.6)
_FADE = 0.5  # in windows, the length of a tilt
_FEWEST = 10  # observations in the window


def with_tilts(
    transformation: Transformation, column: StandardColumn
) -> Transformation:
    n = column.untied.n
    for side in (1, -1) if column.boundary else ():
        problem = column.problem(transformation)
        edges = problem.sample.boundary
        if math.isinf(bound := edges.low if side == 1 else edges.high):
            continue
        lengths = (
            problem.scale * n ** (-1 / 7),
            plug_in(problem, 3),
            edges.high - edges.low,
        )
        window = float(np.multiply(_WINDOW, lengths).min())
        u = column.draws
        counts = np.ones(len(column.draws))
        if n > 2 * len(u) and not column.ties.resolution:
            points = column.untied.rows.summary()
            u = column.standard(points.x)
            counts = points.weights * n
        if excess := _excess(side * (transformation(u) - bound) / window, counts):
            tilt = Tilt(bound, side * _FADE * window, excess)
            transformation = Transformation((*transformation.stages, tilt))
    return transformation


def _excess(depths: Array, counts: Array) -> float:
    """The tilt after which the density is even about the bound, by local likelihood.

    `depths` are in windows. The result is a posterior mean (see Loader 1996).
    """
    edges = np.linspace(0, 1, 33)
    found = np.histogram(np.maximum(depths, 0), edges, weights=counts)[0]
    if found.sum() < _FEWEST:
        return 0.0
    slopes = np.r_[0.0, np.geomspace(0.02, 50, 81)]  # of the map at the bound
    mapped = edges - (slopes[:, None] - 1) * _FADE * np.expm1(-edges / _FADE)
    squares = ((mapped[:, 1:] + mapped[:, :-1]) / (2 * mapped[:, -1:])) ** 2
    # The even density is exp(-curvature y^2), and the window tapers.
    curvatures = np.sinh(np.linspace(-2.5, 3, 111))[:, None, None]
    taper = 1 - ((edges[1:] + edges[:-1]) / 2) ** 2
    masses = np.diff(mapped) * np.exp(-curvatures * squares)
    fits = np.log(masses) @ (found * taper) - found @ taper * np.log(masses @ taper)
    shares = np.exp(fits.max(axis=0) - fits.max())
    # The prior favours a flat end, and a little one that rises from 0.
    shares[np.argmin(np.abs(slopes - 1))] *= len(slopes) / 4
    shares[0] *= len(slopes) / 16
    return float(max(shares @ slopes / shares.sum(), 1e-3) - 1)
