"""The penalised likelihood of a log-density spline, whose smoothness varies.

It is a P-spline (Eilers and Marx 1996). The penalty on the third derivative shrinks the
density towards a normal or an exponential one. The penalty is a normal prior, whose
variance is itself a smooth curve along the knots (Ruppert and Carroll 2000). Laplace's
approximation to the evidence chooses that curve. A step takes O(knots^3) time.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import cho_solve, cholesky, solve_triangular
from scipy.linalg.lapack import dtpqrt
from scipy.sparse import csr_array

from ..._core.typing import Array
from .log_spline import DEGREE

# Lobatto's rule, on an interval of length 1. Unlike Gauss's it has nodes on the knots,
# so the spline cannot rise unseen at the end of a long interval.
_NODES = (1 + np.array([-1, -math.sqrt(3 / 7), 0, math.sqrt(3 / 7), 1])) / 2
_NODE_WEIGHTS = np.array([9, 49, 64, 49, 9]) / 180

# The prior, in standard units. All of it was tuned with benchmarks/slopes.py.
_USUAL_LOG_VARIANCE = -3.0  # of the third derivative
_COMMON_DEVIATION = 4.0  # of that log-variance, from one density to another
_LOCAL_DEVIATION = 2.5  # and from one stretch of a density to another
_STRETCH = 10.0  # in knots
_MEMORY = 0.2  # the length over which the third derivative stays alike

# Log-variances of a third difference. Beyond them it is as good as 0, or free.
_LIMITS = -45.0, 6.0
_LONGEST_STEP = 3.0  # in a log-variance; a longer one can overshoot
_LEAST_GAIN = 0.05  # in the log-likelihood, for which a further step is taken
_SURPRISE = 3.0  # what all further steps can gain, beyond what the next one promises
_MOST_STEPS = 40


class SplineFit(NamedTuple):
    coefficients: Array
    log_variances: Array  # of the prior
    log_evidence: float


class PenalisedLikelihood:
    """Of values x with their counts, as the points of a Poisson process."""

    def __init__(self, knots: Array, x: Array, counts: Array) -> None:
        gaps = np.diff(knots)
        beyond = np.arange(1, DEGREE + 1)
        self.knots = np.r_[
            knots[0] - gaps[0] * beyond[::-1], knots, knots[-1] + gaps[-1] * beyond
        ]
        self.nodes = knots[:-1, None] + np.outer(gaps, _NODES)  # (n_intervals, n_nodes)
        self._exposures = counts.sum() * np.outer(gaps, _NODE_WEIGHTS)
        self._totals = counts @ self._basis(x)
        self._at_nodes = self._basis(self.nodes.ravel()).toarray()
        # A rough histogram, from which no peak is missing.
        self._start = np.log(self._totals + 0.1)
        self._start -= np.log(self._exposures.ravel() @ self._at_nodes)
        self._differences, self._usual_logs = _third_differences(
            self.knots, self._start
        )
        self._log_basis = _smooth_curves(len(self._differences))

    def fit(
        self, factors: Array, start: SplineFit | None = None, needed: float = -np.inf
    ) -> SplineFit:
        """For a density that is exp(spline) times these factors at the `nodes`.

        It gives up at once if the `needed` log-evidence is out of reach.
        """
        exposures = (self._exposures * factors).ravel()
        if start is None:
            coefficients = self._start
            logs = np.full(len(self._differences), -1.0)
        else:
            coefficients = start.coefficients
            logs = start.log_variances
        for n_steps in range(_MOST_STEPS):
            penalty = self._differences * np.exp(-logs / 2)[:, None]
            coefficients, root, value = self._maximise(coefficients, penalty, exposures)
            step, gain, log_prior = self._scoring_step(
                logs, penalty, coefficients, root
            )
            log_volume = np.log(np.abs(np.diag(root))).sum() + logs.sum() / 2
            found = SplineFit(coefficients, logs, value + log_prior - log_volume)
            longest = np.abs(step).max()
            is_hopeless = found.log_evidence + gain + _SURPRISE < needed
            if is_hopeless or (gain < _LEAST_GAIN and longest < 1):
                break
            is_first = start is None and not n_steps
            logs = logs + step * (1 if is_first else min(1, _LONGEST_STEP / longest))
        return found

    def _basis(self, x: Array) -> csr_array:
        """Shape (len(x), n_coefficients)."""
        return BSpline.design_matrix(x, self.knots, DEGREE, extrapolate=True)

    def _maximise(
        self, coefficients: Array, penalty: Array, exposures: Array
    ) -> tuple[Array, Array, float]:
        """By Newton's method: the coefficients, the Hessian's root, and the value."""
        basis = self._at_nodes  # (n_nodes, n_coefficients)

        def objective(coefficients: Array) -> tuple[float, Array]:
            expected = exposures * np.exp(np.minimum(basis @ coefficients, 300))
            roughness = np.sum((penalty @ coefficients) ** 2) / 2
            return self._totals @ coefficients - expected.sum() - roughness, expected

        value, expected = objective(coefficients)
        for _ in range(_MOST_STEPS):
            root = _root_of_sum(basis * np.sqrt(expected)[:, None], penalty)
            gradient = (
                self._totals - expected @ basis - penalty @ coefficients @ penalty
            )
            step = cho_solve((root, False), gradient, check_finite=False)
            before = value
            for length in 0.5 ** np.arange(_MOST_STEPS):
                value, expected = objective(coefficients + length * step)
                if value >= before - 1e-9:
                    break
            coefficients = coefficients + length * step
            if value - before < _LEAST_GAIN:
                break
        return coefficients, root, value

    def _scoring_step(
        self, logs: Array, penalty: Array, coefficients: Array, root: Array
    ) -> tuple[Array, float, float]:
        """Fisher's step in the log-variances, what it gains, and their prior's mass."""
        whitened = solve_triangular(root, penalty.T, trans="T", check_finite=False)
        # (n_differences, n_differences): how much of each the data have settled
        settled = np.eye(len(logs)) - whitened.T @ whitened
        gradient = ((penalty @ coefficients) ** 2 - np.diag(settled)) / 2
        information = settled**2 / 2 + np.diag(np.maximum(gradient, 0))
        curves = self._log_basis  # (n_differences, n_curves)
        precision = np.eye(curves.shape[1]) + curves.T @ information @ curves
        pull = (gradient + information @ (logs - self._usual_logs)) @ curves
        weights = np.linalg.solve(precision, pull)
        step = np.clip(self._usual_logs + curves @ weights, *_LIMITS) - logs
        log_prior = -(weights @ weights + np.linalg.slogdet(precision)[1]) / 2
        return step, step @ information @ step, log_prior


def _root_of_sum(weighted: Array, penalty: Array) -> Array:
    """The upper Cholesky factor of `weighted.T @ weighted + penalty.T @ penalty`.

    Squaring the penalty would lose half of the digits, so its rows are rotated in.
    """
    information = weighted.T @ weighted
    information += np.diag(1e-10 * np.diag(information) + 1e-12)
    root = cholesky(information, check_finite=False)
    # All rows of the penalty but the first form an upper triangle.
    return dtpqrt(len(penalty) - 1, min(16, len(root)), root, penalty)[0]


def _smooth_curves(size: int) -> Array:
    """Shape (size, n_curves). With standard normal weights, they give the prior."""
    places = np.arange(size) / _STRETCH
    bumps = np.exp(
        -((places[:, None] - np.linspace(-1, places[-1] + 1, size // 6 + 4)) ** 2)
    )
    bumps /= np.linalg.norm(bumps, axis=1, keepdims=True)
    return np.c_[np.full(size, _COMMON_DEVIATION), _LOCAL_DEVIATION * bumps]


def _third_differences(knots: Array, log_heights: Array) -> tuple[Array, Array]:
    """The rows that the prior takes for independent, and their usual log-variances.

    Each is the third derivative at a knot, less what the one before it predicts, times
    the cube of the knots' distance.
    """
    rows = np.eye(len(knots) - DEGREE - 1)
    for order in 1, 2, 3:  # de Boor's rule for the coefficients of a derivative
        inner = knots[order:-order]
        degree = DEGREE + 1 - order
        spans = (inner[degree:] - inner[:-degree]) / degree
        rows = np.diff(rows, axis=0) / spans[:, None]
    rows *= spans[:, None] ** 3
    # A density that is far above 1 must change within a length of 1 over its height.
    nearby = np.convolve(log_heights, np.ones(4) / 4, "valid")
    log_spans = np.log(spans) + np.maximum(nearby, 0)
    # Across a long gap, the log-density need not move by more than about 1 per knot.
    logs = np.minimum(_USUAL_LOG_VARIANCE + 6 * log_spans - math.log(_MEMORY), 0)
    middles = np.arcsinh((inner[degree:] + inner[:-degree]) / 2)
    correlations = np.exp(-np.diff(middles) / _MEMORY)
    predicted = (correlations * np.exp(np.diff(logs) / 2))[:, None] * rows[:-1]
    rows[1:] = (rows[1:] - predicted) / np.sqrt(1 - correlations**2)[:, None]
    return rows, logs
