"""Estimates of the roughness of the density, for plug-in bandwidths.

The roughness of order m is the integral of the squared m-th derivative. Its estimate
at a pilot bandwidth g is kept free of units: times g^(d + 2m) (2 pi)^(d / 2).
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ..kernels._gaussian import GAUSSIAN
from ._constants import from_gaussian, rate
from ._problem import SelectionProblem
from ._scale import ROUNDING_NOISE, quantiles

# Maps (m, g) to the pilot that was used, after any floor, and the roughness.
Roughness = Callable[[int, float], tuple[float, float]]


def default_stages(n: float, order: int) -> int:
    """More stages forget the normal reference better, but each adds noise."""
    return max(3, round(2 * math.log10(min(n, 1e8))) - order)


def at_zero(m: int, n_features: int) -> float:
    """The roughness that a single point gives, which is also the normal reference's."""
    return float(math.prod(range(n_features, n_features + 2 * m, 2)))


def next_pilot(m: int, n: float, n_features: int, g: float, above: float) -> float:
    """The pilot for order m at which the bias from smoothing cancels the diagonal's.

    `above` is the roughness of order m + 1 at pilot g (Wand and Jones 1995, 3.5).
    """
    power = 1 / (n_features + 2 * m + 2)
    # With two bounds, flat data have no roughness, and pilots would grow without end.
    return min(
        g * (2 * at_zero(m, n_features) / (n * max(above, 1e-300))) ** power, 4.0
    )


def final_pilot(
    roughness: Roughness,
    m: int,
    n: float,
    n_features: int,
    stages: int,
    spread: float = 1.0,
) -> float:
    """Step down from a normal reference to the pilot for order m, in standard units."""
    g, above = math.sqrt(2) * spread, at_zero(m + stages, n_features)
    for order in range(m + stages - 1, m, -1):
        g, above = roughness(order, next_pilot(order, n, n_features, g, above))
    return next_pilot(m, n, n_features, g, above)


def roughness_at(problem: SelectionProblem, m: int, g: float) -> tuple[float, float]:
    g = max(g, problem._ties.floor(2 * m) / problem.scale)
    total = problem._pair_total(GAUSSIAN._derivative(2 * m), g * problem.scale)
    return g, (-1) ** m * math.sqrt(2 * math.pi) * total


def narrower_spread(problem: SelectionProblem) -> float:
    """Silverman's spread in standard units: the quartiles', if that is below 1."""
    quartiles = quantiles(problem._sample.points, problem.n, np.array([0.25, 0.75]))
    spread = float(np.ptp(quartiles)) / (1.349 * problem.scale)
    return spread if ROUNDING_NOISE < spread < 1 else 1.0


def log_roughness(problem: SelectionProblem, stages: int) -> float:
    """The log of R(f^(r+2)), for the data divided by their scale."""
    if stages not in problem._log_roughness:
        m = problem.deriv_order + 2
        # The normal reference is that of ks::hpi, which is narrower for the density.
        spread = 1.0 if problem.deriv_order else narrower_spread(problem)
        g, value = math.sqrt(2) * spread, at_zero(m, 1)
        if stages:
            roughness = partial(roughness_at, problem)
            g, value = roughness(
                m, final_pilot(roughness, m, problem.n, 1, stages, spread)
            )
        problem._log_roughness[stages] = log_in_standard_units(m, g, value)
    return problem._log_roughness[stages]


def log_in_standard_units(m: int, g: float, value: float) -> float:
    return math.log(max(value, 1e-300) / math.sqrt(2 * math.pi)) - (
        2 * m + 1
    ) * math.log(g)


def least_amise(problem: SelectionProblem, log_roughness: float) -> float:
    """The paper's h*, given the log of R(f^(r+2)) in standard units."""
    r, kernel = problem.deriv_order, problem.kernel
    constant = (2 * r + 1) * kernel.roughness(r) / (kernel.moment(2) ** 2 * problem.n)
    return problem.scale * math.exp((math.log(constant) - log_roughness) * rate(r, 1))


def within_reason(problem: SelectionProblem, h: float) -> float:
    """Keep a bandwidth above the rounding of the data, and below a flat estimate's."""
    r = problem.deriv_order
    factor = from_gaussian(problem.kernel, r)
    return max(min(h, 3 * factor * problem.scale), factor * problem._ties.floor(r))


def plug_in(problem: SelectionProblem, stages: int | None = None) -> float:
    """The plug-in bandwidth, with ties taken into account."""
    problem = problem._untied
    if stages is None:
        stages = default_stages(problem.n, problem.deriv_order)
    return within_reason(problem, least_amise(problem, log_roughness(problem, stages)))
