"""A parametric start for a bounded feature (Wand, Marron and Ruppert 1991).

Near a bound, a kernel sees data on one side only, and is at its noisiest. If a simple
family fits, its distribution function makes the data uniform, so that a very wide
kernel can serve, and the family says how the density meets the bound.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy import stats
from scipy.optimize import minimize
from scipy.special import betaln, log_ndtr

from ..._data.boundary import Boundary
from ..._model.adaptive.transformation import Start
from ..._typing import Array

# Anderson and Darling's statistic, which a fitted gamma or normal passes 1 time in 100.
_POOR_FIT = 1.1
# The same with one fitted number, as for the exponential, and with none.
_POOR_FIT_WITH_FEWER = (3.9, 2.0)
_LEAST_SHAPE = 0.3  # below it, rounding decides the values next to the bound


def parametric_start(u: Array, boundary: Boundary) -> Start | None:
    """The best family by BIC, for sorted values, unless it plainly does not fit."""
    n = len(u)

    def bic(candidate: tuple[Start, int]) -> float:
        logs = np.log(candidate[0].derivatives(u, 1) + 1e-300)
        return candidate[1] * math.log(n) - 2 * logs.sum()

    start, n_fitted = min(_candidates(u, boundary), key=bic)
    # A lognormal, which a gamma can pass for, is better served by a logarithm.
    logs = np.log(np.minimum(u - boundary.low, boundary.high - u).clip(1e-12))
    rival = 2 * (math.log(n) + logs.sum()) + n * math.log(
        2 * math.pi * math.e * logs.var()
    )
    if math.isinf(boundary.high - boundary.low) and rival < bic((start, n_fitted)):
        return None
    levels = np.sort(np.abs(start(u))).clip(1e-300, 1 - 1e-16)
    misfit = (
        -n - (2 * np.arange(n) + 1) @ (np.log(levels) + np.log1p(-levels[::-1])) / n
    )
    return start if misfit < (*_POOR_FIT_WITH_FEWER, _POOR_FIT)[n_fitted] else None


def _candidates(u: Array, boundary: Boundary) -> Iterator[tuple[Start, int]]:
    """Each family's best member, and how many numbers were fitted."""
    low = boundary.low
    high = boundary.high
    if math.isfinite(width := high - low):
        t = ((u - low) / width).clip(1e-12, 1 - 1e-12)
        shapes = [
            (1.0, 1.0),
            (-1 / np.log(t).mean(), 1.0),
            (1.0, -1 / np.log1p(-t).mean()),
        ]
        # Moments start the search for the greatest likelihood.
        total = max(t.mean() * (1 - t.mean()) / t.var() - 1, 0.1)
        logs = np.log(t).mean(), np.log1p(-t).mean()
        guess = np.log([t.mean() * total, (1 - t.mean()) * total])
        found = _least(lambda x: betaln(*np.exp(x)) - np.exp(x) @ logs, guess)
        shapes.append(tuple(np.exp(found)))
        for (a, b), n_fitted in zip(shapes, (0, 1, 1, 2), strict=True):
            if min(a, b) >= _LEAST_SHAPE:
                yield Start("beta", low, width, float(a), float(b)), n_fitted
    else:
        bound, side = (low, 1) if math.isfinite(low) else (high, -1)
        t = np.maximum(side * (u - bound), 1e-12)
        yield Start("gamma", bound, side * t.mean(), 1.0), 1
        ends = sorted([0.0, side * math.inf])
        yield Start("normal", bound, math.sqrt(np.mean(t * t)), *ends), 1
        if (shape := stats.gamma.fit(t, floc=0)[0]) >= _LEAST_SHAPE:
            yield Start("gamma", bound, side * t.mean() / shape, float(shape)), 2

    def cut_normal(x: Array) -> Start:
        mean = u.mean() + u.std() * x[0]
        sd = u.std() * math.exp(x[1])
        return Start("normal", mean, sd, (low - mean) / sd, (high - mean) / sd)

    def loss(x: Array) -> float:
        _, mean, sd, a, b, _ = cut_normal(x)
        if a > 0:  # to the side where the tail keeps its digits
            a, b = -b, -a
        log_mass = log_ndtr(b) + np.log1p(-np.exp(log_ndtr(a) - log_ndtr(b)))
        return (
            ((u.mean() - mean) ** 2 + u.var()) / (2 * sd**2) + math.log(sd) + log_mass
        )

    yield cut_normal(_least(loss, np.zeros(2))), 2


def _least(loss: Callable[[Array], float], start: Array) -> Array:
    box = [(x - 4, x + 4) for x in start]
    return minimize(
        loss, start, method="L-BFGS-B", jac="3-point", bounds=box, tol=1e-13
    ).x
