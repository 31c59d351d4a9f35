"""The parts of the conditional learner, against textbook formulas and refitting."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime
from scipy.stats import multivariate_normal

from skkedd._data.points import Points
from skkedd._data.raw_table import RawTable
from skkedd._sums.execution import Execution
from skkedd._tables.columns.features import find_features
from skkedd._tables.columns.table import TypedTable
from skkedd._tables.conditional import gaussian_process
from skkedd._tables.conditional.gaussian_process import (
    MarginalLikelihood,
    ProcessFit,
    Sites,
    Targets,
)
from skkedd._tables.conditional.nadaraya_watson import NadarayaWatsonLikelihood
from skkedd._tables.regressor.fit_numbers import _Residuals


def problem(rng, n, repeats=1):
    """The features, rows of which some are equal, and two targets."""
    X = np.c_[rng.normal(size=(n, 2)), rng.integers(3, size=n)]
    X = X.repeat(rng.integers(1, repeats + 1, n), axis=0)
    data = TypedTable.read(RawTable(X), None, "auto", "auto")
    features, values = find_features(data)
    weights = np.full(len(X), 1 / len(X))
    y = np.c_[np.sin(2 * X[:, 0]), X[:, 1] * X[:, 2]] + rng.normal(0, 0.3, (len(X), 2))
    return features, Points(values, weights, weights), y


def fit_process(features, rows, y):
    targets = Targets(rows, np.zeros(len(y), int), y.__getitem__)
    return ProcessFit(features, targets, Execution())


def test_the_evidence_of_sites_is_that_of_their_rows(rng):
    features, rows, y = problem(rng, 25, repeats=3)
    evidence = MarginalLikelihood(features, Sites.of(rows, y)[0], Execution())
    inputs = features.expand(rows.X)
    offsets = []
    for parameters in rng.normal(-1, 1, (3, 2 * features.n_groups + 2)):
        covariance = evidence.covariance(parameters)
        matrix = covariance.between(inputs, inputs) + covariance.noise * np.eye(len(y))
        expected = multivariate_normal(cov=matrix).logpdf(y.T).sum()
        offsets.append(evidence.value(parameters) - expected)
        slopes = approx_fprime(parameters, evidence.value, 1e-6)
        assert_allclose(evidence.gradient(parameters), slopes, atol=1e-3)
    assert np.ptp(offsets) < 1e-5


def test_left_out_means_equal_refitting(rng):
    features, rows, y = problem(rng, 40, repeats=3)
    fit = fit_process(features, rows, y)
    inputs = features.expand(rows.X)
    covariance = fit.process.covariance
    matrix = covariance.between(inputs, inputs) + covariance.noise * np.eye(len(y))
    centred = y - fit.process.origin
    expected = []
    for i in range(len(y)):
        rest = np.arange(len(y)) != i
        expected.append(
            matrix[i, rest] @ np.linalg.solve(matrix[rest][:, rest], centred[rest])
        )
    found = fit.left_out(np.arange(len(y)))[0] - fit.process.origin
    assert_allclose(found, expected, atol=1e-5)


def test_few_inducing_points_come_near_all_rows(rng, monkeypatch):
    features, rows, y = problem(rng, 300)
    monkeypatch.setattr(gaussian_process, "_SITES_AT_ONCE", 50)
    errors = []
    for most in 300, 100:
        monkeypatch.setattr(gaussian_process, "_MOST_INDUCING_POINTS", most)
        fit = fit_process(features, rows, y)
        assert len(fit.process.inducing_points) == most
        errors.append(np.std(fit.left_out(np.arange(300))[0] - y))
    assert errors[1] == pytest.approx(errors[0], rel=0.1)


def test_the_gradient_for_neighbours(rng):
    rows = Points(rng.normal(size=(60, 3)), np.full(60, 1 / 60), np.full(60, 1 / 60))
    values = np.sort(rng.normal(size=60))
    matches = _Residuals(rows, values, values + 0.01).matches
    likelihood = NadarayaWatsonLikelihood(
        rows, np.array([0, 1, 1]), matches, Execution()
    )
    parameters = np.array([0.3, -0.5, -1.0, -1.2])
    slopes = [
        (likelihood.value(parameters + step) - likelihood.value(parameters - step))
        / 0.02
        for step in 0.01 * np.eye(4)
    ]
    assert_allclose(likelihood.gradient(parameters), slopes, atol=0.01)
