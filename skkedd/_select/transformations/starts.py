"""A parametric start for a bounded feature (Wand, Marron and Ruppert 1991).

Near a bound, a kernel sees data on one side only, and is at its noisiest. If a simple
family fits, its distribution function makes the data uniform, so that a very wide
kernel can serve, and the family says how the density meets the bound.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.optimize import minimize
from scipy.special import betaln, log_ndtr

from ..._data.boundary import Boundary
from ..._model.columns.transformation import Start
from ..._typing import Array

# By the number of fitted parameters, the Anderson-Darling statistic that the right
# family exceeds about 1 time in 100.
_POOR_FIT = (3.9, 2.0, 1.1)


class _Candidate(NamedTuple):
    start: Start
    n_fitted: int  # parameters

    def bic(self, values: Array) -> float:
        log_densities = np.log(self.start.derivatives(values, 1) + 1e-300)
        return self.n_fitted * math.log(len(values)) - 2 * log_densities.sum()

    def is_poor_fit(self, values: Array) -> bool:
        """By the Anderson-Darling test."""
        n = len(values)
        levels = np.sort(np.abs(self.start(values))).clip(1e-300, 1 - 1e-16)
        logs = np.log(levels) + np.log1p(-levels[::-1])
        return -n - (2 * np.arange(n) + 1) @ logs / n >= _POOR_FIT[self.n_fitted]


def parametric_start(values: Array, boundary: Boundary) -> Start | None:
    """The best family by BIC, unless it plainly does not fit."""
    has_two_bounds = math.isfinite(boundary.high - boundary.low)
    families = _beta_family if has_two_bounds else _one_sided_families
    candidates = [*families(values, boundary), _truncated_normal(values, boundary)]
    best = min(candidates, key=lambda candidate: candidate.bic(values))
    # A lognormal, which a gamma can pass for, is better served by a logarithm.
    if not has_two_bounds and _lognormal_bic(values, boundary) < best.bic(values):
        return None
    return None if best.is_poor_fit(values) else best.start


def _lognormal_bic(values: Array, boundary: Boundary) -> float:
    n = len(values)
    logs = np.log(np.minimum(values - boundary.low, boundary.high - values).clip(1e-12))
    log_likelihood = -logs.sum() - n / 2 * math.log(2 * math.pi * math.e * logs.var())
    return 2 * math.log(n) - 2 * log_likelihood


def _beta_family(values: Array, boundary: Boundary) -> Iterator[_Candidate]:
    """The uniform, the best beta with either shape at 1, and the best of all."""
    width = boundary.high - boundary.low
    t = ((values - boundary.low) / width).clip(1e-12, 1 - 1e-12)
    mean_logs = np.array([np.log(t).mean(), np.log1p(-t).mean()])
    # The method of moments starts the search for the greatest likelihood.
    total = max(t.mean() * (1 - t.mean()) / t.var() - 1, 0.1)
    guess = np.log([t.mean() * total, (1 - t.mean()) * total])
    best = np.exp(_least(lambda x: betaln(*np.exp(x)) - np.exp(x) @ mean_logs, guess))
    members = [
        (1, 1, 0),
        (-1 / mean_logs[0], 1, 1),
        (1, -1 / mean_logs[1], 1),
        (*best, 2),
    ]
    for a, b, n_fitted in members:
        start = Start("beta", boundary.low, width, float(a), float(b))
        yield _Candidate(start, n_fitted)


def _one_sided_families(values: Array, boundary: Boundary) -> Iterator[_Candidate]:
    """The exponential, the half-normal and the gamma."""
    side = 1 if math.isfinite(boundary.low) else -1
    bound = boundary.low if side == 1 else boundary.high
    t = np.maximum(side * (values - bound), 1e-12)
    yield _Candidate(Start("gamma", bound, side * t.mean(), 1.0), 1)
    low, high = sorted([0.0, side * math.inf])
    yield _Candidate(Start("normal", bound, math.sqrt(np.mean(t * t)), low, high), 1)
    shape = float(stats.gamma.fit(t, floc=0)[0])
    yield _Candidate(Start("gamma", bound, side * t.mean() / shape, shape), 2)


def _truncated_normal(values: Array, boundary: Boundary) -> _Candidate:
    def member(parameters: Array) -> Start:
        mean = values.mean() + values.std() * parameters[0]
        sd = values.std() * math.exp(parameters[1])
        ends = (boundary.low - mean) / sd, (boundary.high - mean) / sd
        return Start("normal", mean, sd, *ends)

    def loss(parameters: Array) -> float:
        """Minus the mean log-likelihood."""
        _, mean, sd, a, b, _ = member(parameters)
        # The mass between a and b, from the tail in which it keeps its digits.
        lower, upper = log_ndtr([-b, -a] if a > 0 else [a, b])
        log_mass = upper + np.log1p(-np.exp(lower - upper))
        mean_square = (values.mean() - mean) ** 2 + values.var()
        return mean_square / (2 * sd**2) + math.log(sd) + log_mass

    return _Candidate(member(_least(loss, np.zeros(2))), 2)


def _least(loss: Callable[[Array], float], start: Array) -> Array:
    box = [(x - 4, x + 4) for x in start]
    return minimize(
        loss, start, method="L-BFGS-B", jac="3-point", bounds=box, tol=1e-13
    ).x
