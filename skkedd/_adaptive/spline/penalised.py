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
from scipy.linalg import cho_solve, qr, solve_triangular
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
        # (n_intervals, n_nodes)
        self.nodes = knots[:-1, None] + np.outer(gaps, _NODES)
        self._exposures = counts.sum() * np.outer(gaps, _NODE_WEIGHTS)
        self._at_nodes = self._basis(self.nodes.ravel()).toarray()
        self._totals = counts @ self._basis(x)
        self._differences, self._prior_mean = _third_differences(self.knots)
        places = np.arange(len(self._differences)) / _STRETCH
        alike = np.exp(-0.5 * (places[:, None] - places) ** 2)
        self._prior_covariance = _COMMON_DEVIATION**2 + _LOCAL_DEVIATION**2 * alike

    def _basis(self, x: Array) -> csr_array:
        """Shape (len(x), n_coefficients)."""
        return BSpline.design_matrix(x, self.knots, DEGREE, extrapolate=True)

    def fit(self, factors: Array, start: SplineFit | None = None) -> SplineFit:
        """For a density that is exp(spline) times these factors at the `nodes`."""
        exposures = (self._exposures * factors).ravel()
        if start is None:
            # A rough histogram, from which no peak is missing.
            coefficients = np.log((self._totals + 0.1) / (exposures @ self._at_nodes))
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
            log_evidence = value + log_prior - np.log(np.abs(np.diag(root))).sum()
            found = SplineFit(coefficients, logs, log_evidence - logs.sum() / 2)
            longest = np.abs(step).max()
            if gain < _LEAST_GAIN and longest < 1:
                break
            is_first = start is None and not n_steps
            logs = logs + step * (1 if is_first else min(1, _LONGEST_STEP / longest))
        return found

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
            information = (basis.T * expected) @ basis
            information += np.diag(1e-10 * np.diag(information) + 1e-12)
            # Adding the penalty's own square would lose half of the digits.
            stacked = np.vstack([penalty, np.linalg.cholesky(information).T])
            root = qr(stacked, mode="r", check_finite=False)[0][: len(coefficients)]
            gradient = (
                self._totals - expected @ basis - penalty @ coefficients @ penalty
            )
            step = cho_solve((root, False), gradient, check_finite=False)
            before = value
            for _ in range(_MOST_STEPS):
                step_taken = step
                value, expected = objective(coefficients + step)
                if value >= before - 1e-9:
                    break
                step = step / 2
            coefficients = coefficients + step_taken
            if value - before < _LEAST_GAIN:
                break
        return coefficients, root, value

    def _scoring_step(
        self, logs: Array, penalty: Array, coefficients: Array, root: Array
    ) -> tuple[Array, float, float]:
        """Fisher's step in the log-variances, what it gains, and their prior's mass."""
        identity = np.eye(len(logs))
        covariance = self._prior_covariance
        # (n_differences, n_differences): how much of each the data have settled
        whitened = solve_triangular(root, penalty.T, trans="T", check_finite=False)
        settled = identity - whitened.T @ whitened
        gradient = ((penalty @ coefficients) ** 2 - np.diag(settled)) / 2
        information = settled**2 / 2 + np.diag(np.maximum(gradient, 0))
        # This form does not invert the covariance, which is all but singular.
        system = identity + information @ covariance
        pull = np.linalg.solve(
            system, gradient + information @ (logs - self._prior_mean)
        )
        step = np.clip(self._prior_mean + covariance @ pull, *_LIMITS) - logs
        log_prior = -(pull @ covariance @ pull + np.linalg.slogdet(system)[1]) / 2
        return step, step @ information @ step, log_prior


def _third_differences(knots: Array) -> tuple[Array, Array]:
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
    # Across a long gap, the log-density need not move by more than about 1 per knot.
    logs = np.minimum(_USUAL_LOG_VARIANCE + np.log(spans**6 / _MEMORY), 0)
    middles = np.arcsinh((inner[degree:] + inner[:-degree]) / 2)
    correlations = np.exp(-np.diff(middles) / _MEMORY)
    predicted = (correlations * np.exp(np.diff(logs) / 2))[:, None] * rows[:-1]
    rows[1:] = (rows[1:] - predicted) / np.sqrt(1 - correlations**2)[:, None]
    return rows, logs
