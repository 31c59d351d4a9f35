import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import trapezoid

from skkedd import AdaptiveKernelDensity


def banana(n, rng):
    """Rows, and the gradient of the log-density at them."""
    a, b = rng.normal(size=(2, n))
    return np.c_[a, (b + a**2) / 2], np.c_[2 * a * b - a, -2 * b]


@pytest.fixture(scope="module")
def fitted():
    X = banana(1000, np.random.default_rng(0))[0]
    return X, AdaptiveKernelDensity(1).fit(X)


@pytest.mark.slow
def test_the_gradient_gains_and_the_likelihood_does_not_lose(fitted, rng):
    X, estimator = fitted
    kernels = AdaptiveKernelDensity().fit(X)
    queries, truth = banana(2000, rng)
    ours, theirs = (
        np.mean((each.log_density_gradient(queries) - truth) ** 2)
        for each in (estimator, kernels)
    )
    assert ours < 0.8 * theirs
    assert np.log(estimator.evaluate(queries, 0)).sum() > kernels.score(queries)


@pytest.mark.slow
def test_a_gaussian_gets_the_gradient_of_one_gaussian(rng):
    X = rng.normal(size=(2000, 4)) @ rng.normal(size=(4, 4))
    expected = (X.mean(axis=0) - X) @ np.linalg.inv(np.cov(X.T))
    found = AdaptiveKernelDensity(1).fit(X).log_density_gradient()
    assert np.mean((found - expected) ** 2) < 1e-3 * np.mean(expected**2)


def test_it_is_one_density(fitted):
    estimator = fitted[1]
    y = np.linspace(-8, 16, 1500)
    joint = estimator.evaluate(np.c_[np.ones(1500), y], 0)
    marginal = estimator.marginal(0).evaluate([1.0], 0)
    assert_allclose(trapezoid(joint, y), marginal, rtol=1e-4)
    assert_allclose(
        estimator.condition({0: 1.0}).evaluate(y, 0), joint / marginal, atol=1e-6
    )
    share = np.mean(np.all(estimator.sample(40_000, 0) < [0.5, 0.3], axis=1))
    assert share == pytest.approx(estimator.probability(None, [0.5, 0.3]), abs=0.008)


@pytest.mark.slow
def test_counts_equal_repeats_and_units_do_not_matter(rng):
    X = banana(300, rng)[0]
    counts = rng.integers(1, 4, 300)
    queries = banana(9, rng)[0]
    weighted = AdaptiveKernelDensity(1).fit(X, sample_weight=counts)
    units = np.array([1e6, 1e-3])
    repeated = AdaptiveKernelDensity(1).fit(
        np.repeat(X, counts, axis=0)[:, ::-1] * units
    )
    found = repeated.log_density_gradient(queries[:, ::-1] * units) * units
    assert_allclose(found[:, ::-1], weighted.log_density_gradient(queries), atol=1e-4)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::skkedd.BandwidthWarning")
@pytest.mark.parametrize("fault", ["outlier", "collinear", "binary", "few", "bounds"])
def test_awkward_tables_keep_a_finite_gradient(fault, rng):
    X = np.abs(rng.normal(size=(11 if fault == "few" else 300, 3)))
    X[0] *= 1e9 if fault == "outlier" else 1
    X[:, 2] = {"collinear": 2 * X[:, 0], "binary": X[:, 2] > 1}.get(fault, X[:, 2])
    estimator = AdaptiveKernelDensity(
        1, bounds=(0, None) if fault == "bounds" else None
    )
    assert np.isfinite(estimator.fit(X).log_density_gradient()).all()
    assert np.median(estimator.sample(2000, 0)[:, 0]) == pytest.approx(
        np.median(X[:, 0]), abs=0.3
    )
