"""Taking the density's slope out at each bound, so that reflection is right there."""

import math

import numpy as np

from ..._model.columns.transformation import Tilt, Transformation
from ..._typing import Array
from .standard import StandardColumn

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
