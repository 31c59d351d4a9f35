"""Estimates of the roughness of the density, for plug-in bandwidths.

The roughness of order m is the integral of the squared m-th derivative. Its estimate
at a pilot bandwidth g is kept free of units: times g^(d + 2m) (2 pi)^(d / 2).
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from .._data.points import ROUNDING_NOISE
from ..kernels import GAUSSIAN
from ..kernels._reference import from_gaussian
from ._problem import SelectionProblem

# Maps (m, g) to the pilot that was used, after any floor, and the roughness.
Roughness = Callable[[int, float], tuple[float, float]]

# With two bounds, flat data have no roughness, and pilots would grow without end. So
# they stop at this many deviations, which is more than such data span.
WIDEST_PILOT = 4.0


def default_stages(n: float, order: int) -> int:
    """More stages forget the normal reference better, but each adds noise.

    The balance was tuned with benchmarks/accuracy.py.
    """
    return max(3, round(2 * math.log10(min(n, 1e8))) - order)


def at_zero(m: int, n_features: int) -> float:
    """The roughness that a single point gives, which is also the normal reference's."""
    return float(math.prod(range(n_features, n_features + 2 * m, 2)))


def next_pilot(m: int, n: float, n_features: int, g: float, above: float) -> float:
    """The pilot for order m at which the bias from smoothing cancels the diagonal's.

    `above` is the roughness of order m + 1 at pilot g (Wand and Jones 1995, 3.5).
    """
    power = 1 / (n_features + 2 * m + 2)
    ratio = 2 * at_zero(m, n_features) / (n * max(above, 1e-300))
    return min(g * ratio**power, WIDEST_PILOT)


def final_pilot(
    roughness: Roughness,
    m: int,
    n: float,
    n_features: int,
    stages: int,
    spread: float = 1.0,
) -> float:
    """Step down from a normal reference to the pilot for order m, in standard units."""
    g = math.sqrt(2) * spread
    above = at_zero(m + stages, n_features)
    for order in range(m + stages - 1, m, -1):
        g, above = roughness(order, next_pilot(order, n, n_features, g, above))
    return next_pilot(m, n, n_features, g, above)


def roughness_at(problem: SelectionProblem, m: int, g: float) -> tuple[float, float]:
    g = max(g, problem.sample.ties.floor(2 * m) / problem.scale)
    total = problem.sums.over_pairs(
        GAUSSIAN.derivative_profile(2 * m), g * problem.scale
    )
    total *= (-1) ** m
    if problem.layers:
        total = problem.layers.roughness(total, m, g * problem.scale)
    return g, math.sqrt(2 * math.pi) * total


def narrower_spread(problem: SelectionProblem) -> float:
    """Silverman's spread in standard units: the quartiles', if that is below 1."""
    rows = problem.sample.rows
    if not rows.counted and rows.weights.max() > rows.total / 10:
        return 1.0  # one heavy row can fill much of the span between the quartiles
    quartiles = rows.quantiles(np.array([0.25, 0.75]))
    spread = float(np.ptp(quartiles)) / (1.349 * problem.scale)
    return spread if ROUNDING_NOISE < spread < 1 else 1.0


def last_stage(
    problem: SelectionProblem, r: int, stages: int | None
) -> tuple[float, float]:
    """The pilot for R(f^(r+2)) in standard units, and the roughness that it gives."""
    stages = default_stages(problem.n, r) if stages is None else stages
    if (r, stages) not in problem.last_stages:
        # The normal reference is that of ks::hpi, which is narrower for the density.
        m = r + 2
        spread = 1.0 if r else narrower_spread(problem)
        found = math.sqrt(2) * spread, at_zero(m, 1)
        if stages:
            roughness = partial(roughness_at, problem)
            found = roughness(
                m, final_pilot(roughness, m, problem.n, 1, stages, spread)
            )
        problem.last_stages[r, stages] = found
    return problem.last_stages[r, stages]


def log_in_standard_units(m: int, g: float, value: float) -> float:
    log_value = math.log(max(value, 1e-300) / math.sqrt(2 * math.pi))
    return log_value - (2 * m + 1) * math.log(g)


def least_amise(problem: SelectionProblem, r: int, log_roughness: float) -> float:
    """The paper's h*, given the log of R(f^(r+2)) in standard units."""
    kernel = problem.kernel
    constant = (2 * r + 1) * kernel.roughness(r) / (kernel.variance**2 * problem.n)
    return problem.scale * math.exp((math.log(constant) - log_roughness) / (2 * r + 5))


def within_reason(problem: SelectionProblem, r: int, h: float) -> float:
    """Keep a bandwidth above the rounding of the data, and below a flat estimate's."""
    factor = from_gaussian(problem.kernel, r)
    return max(
        min(h, 3 * factor * problem.scale), factor * problem.sample.ties.floor(r)
    )


def plug_in(
    problem: SelectionProblem, stages: int | None = None, order: int | None = None
) -> float:
    """The direct plug-in bandwidth (Wand and Jones 1995, 3.6), allowing for ties."""
    untied = problem.untied
    r = problem.deriv_order if order is None else order
    log_roughness = log_in_standard_units(r + 2, *last_stage(untied, r, stages))
    h = within_reason(untied, r, least_amise(untied, r, log_roughness))
    return h * problem.sample.ties.widening(r)
