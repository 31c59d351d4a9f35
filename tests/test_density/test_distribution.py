"""cdf, ppf and sample, and everything with bounds."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import SELECTORS, fit, mixture, naive_estimate, quietly
from scipy.integrate import cumulative_trapezoid, trapezoid
from scipy.special import logsumexp
from scipy.stats import kstest, norm
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler

from skkedd import KernelDensityDerivative, ScoreMatching, ise_scorer, sizer
from skkedd.kernels import KERNEL_NAMES

X = mixture(100)
UNIT = np.random.default_rng(0).beta(1, 2, 120)
both_algorithms = pytest.mark.parametrize("algorithm", ["exact", "binned"])


@both_algorithms
@pytest.mark.parametrize("kernel", KERNEL_NAMES)
@pytest.mark.parametrize("bounds", [None, (0, None), (None, 1), (0, 1)])
def test_cdf_ppf_and_sample_follow_the_density(kernel, bounds, algorithm, rng):
    estimator = fit(
        UNIT,
        1 * (kernel == "gaussian"),
        kernel,
        0.4,
        bounds=bounds,
        algorithm=algorithm,
        sample_weight=rng.random(120),
    )
    grid = estimator.grid(4001)
    area = cumulative_trapezoid(estimator.evaluate(grid, 0), grid, initial=0)
    assert_allclose(estimator.cdf(grid[::40]), area[::40], atol=2e-4)
    assert area[-1] == pytest.approx(1, abs=2e-4)
    q = np.array([1e-6, 0.2, 0.5, 0.999])
    assert_allclose(estimator.cdf(estimator.ppf(q)), q, rtol=1e-7)
    draws = estimator.sample(1500, random_state=0)
    assert kstest(draws[:, 0], estimator.cdf).pvalue > 1e-3
    assert estimator.evaluate(draws, 0).min() > 0


def test_extremes():
    gaussian, compact = fit(X, bandwidth=0.3), fit(X, 0, "cosine", 0.3)
    assert_array_equal(gaussian.ppf([0, 1]), [-np.inf, np.inf])
    assert_allclose(compact.ppf([0, 1]), [X.min() - 0.3, X.max() + 0.3])
    assert_array_equal(compact.cdf([-1e300, 1e300]), [0, 1])
    assert_allclose(gaussian.cdf([-9]), norm.cdf(-9, X, 0.3).mean(), rtol=1e-9)
    assert_allclose(norm.cdf(gaussian.ppf(1e-50), X, 0.3).mean(), 1e-50, rtol=1e-6)
    with pytest.raises(ValueError, match="from 0 to 1"):
        gaussian.ppf([50])


def test_sample_with_several_features(rng):
    table, h = rng.normal(size=(30, 2)), np.array([2.0, 0.5])
    estimator = fit(table, 0, "epanechnikov", h)
    draws = estimator.sample(100_000, random_state=1)
    assert_allclose(
        np.cov(draws.T), np.cov(table.T, bias=True) + np.diag(h**2 / 5), atol=0.02
    )
    assert_array_equal(estimator.sample(3, 5), estimator.sample(3, 5))


@both_algorithms
@pytest.mark.parametrize("h", [0.05, 0.8])
def test_reflection_equals_the_mirrored_sample(h, algorithm):
    images = np.add.outer(2 * np.arange(-8, 9), np.append(UNIT, -UNIT)).ravel()
    estimator, inside = (
        fit(UNIT, bandwidth=h, bounds=(0, 1), boundary="reflect", algorithm=algorithm),
        np.linspace(0, 1, 21),
    )
    for r in range(3):
        expected = 34 * naive_estimate(images, inside, h, r)
        assert_allclose(
            estimator.evaluate(inside, r), expected, atol=1e-6 * np.abs(expected).max()
        )
        assert_array_equal(estimator.evaluate([-0.01, 1.01], r), 0)
    assert_array_equal(estimator.score_samples([-0.01, 1.01]), -np.inf)
    assert_array_equal(estimator.confidence_band([-0.01, 1.01]), 0)


def test_too_many_mirror_images_are_refused():
    with pytest.raises(ValueError, match="mirror images would not fit"):
        fit(UNIT, 0, "biweight", 1e12, bounds=(0, 1)).evaluate([0.5])


def test_a_bound_far_from_the_data():
    estimator = fit(X, bandwidth=0.2, bounds=(-50, None))
    expected = np.log(2 / len(X)) + logsumexp(norm.logpdf(-50, X, 0.2))
    assert_allclose(estimator.score_samples([-50]), expected, rtol=1e-12)
    assert_allclose(
        estimator.modes(level=None), fit(X, bandwidth=0.2).modes(level=None)
    )


def test_a_mode_on_the_bound(rng):
    estimator = fit(
        np.append(np.abs(rng.normal(size=500)), rng.normal(6, 0.5, 200)),
        bandwidth=0.6,
        bounds=(0, None),
    )
    assert_allclose(estimator.modes(level=None), [0, 6], atol=0.1)
    assert estimator.modes(level=None)[0] == estimator.grid()[0] == 0


@pytest.mark.parametrize("r", [0, 1])
def test_risk_with_bounds(r):
    estimator, grid = (
        fit(UNIT, r, bandwidth=0.15, bounds=(0, 1), boundary="reflect"),
        np.linspace(0, 1, 2001),
    )
    density = 1 + np.cos(np.pi * grid)
    truth, curve = (
        (density.copy(), -np.pi * np.sin(np.pi * grid))[r],
        estimator.evaluate(grid),
    )
    density[0] /= 2
    expected = trapezoid(2 * curve * truth - curve**2, grid)
    assert ise_scorer(estimator, grid, sample_weight=density) == pytest.approx(
        expected, rel=1e-5
    )


@pytest.mark.parametrize("selector", SELECTORS, ids=str)
def test_the_edge_does_not_mislead_a_selector(selector):
    # Half a normal, reflected, is a whole one from twice the data: h is about 0.2.
    x = np.abs(np.random.default_rng(2).normal(size=2000))
    wider = 1.7 if isinstance(selector, ScoreMatching) else 1  # as it is for a slope
    assert 0.12 < fit(x, bandwidth=selector, bounds=(0, None)).bandwidth_ / wider < 0.32


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ucv", "mlcv", "auto"])
def test_both_algorithms_agree_between_bounds(name):
    x = np.random.default_rng(0).beta(1, 3, 250)
    with quietly():
        exact, binned = (
            fit(x, bandwidth=name, bounds=(0, 1), algorithm=a).bandwidth_
            for a in ("exact", "binned")
        )
    assert binned == pytest.approx(exact, rel=1e-4)


def test_uniform_data_between_bounds_come_out_flat(rng):
    assert_allclose(fit(rng.random(2000), bounds=(0, 1)).evaluate(), 1, atol=0.1)


def test_a_score_that_depends_on_the_slope_at_a_bound_is_refused(rng):
    x = rng.exponential(size=500)
    with pytest.raises(ValueError, match=r"order 2.*bounds.*Score order 0 or 1"):
        fit(x, 2, bandwidth=0.25, bounds=(0, None)).score(x)
    far, plain = (fit(X, 2, bandwidth=0.4, bounds=b) for b in ((-9, None), None))
    assert far.score(X) == pytest.approx(plain.score(X))


@both_algorithms
@pytest.mark.parametrize("kernel", ["gaussian", "biweight", "uniform"])
def test_a_bandwidth_far_wider_than_the_bounds_is_flat(kernel, algorithm, rng):
    x = rng.beta(1, 3, 50_000)
    estimator = fit(x, 0, kernel, 100, bounds=(0, 1), algorithm=algorithm)
    assert_allclose(estimator.evaluate([0, 0.3, 1]), 1, atol=1e-4)
    assert_allclose(estimator.cdf([0.3]), 0.3, atol=1e-4)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_rounding_at_a_bound_is_tolerated(dtype, rng):
    pipeline = make_pipeline(
        MinMaxScaler(), KernelDensityDerivative(bandwidth=0.2, bounds=(0, 1))
    )
    for _ in range(100):
        table = rng.normal(50, 3, (20, 1)).astype(dtype)
        assert np.isfinite(pipeline.fit(table).score_samples(table)).all()
    tenths = np.float32([0, 0.05, 0.1])
    for x in (tenths, tenths.astype(dtype)):
        assert np.isfinite(
            fit(x, bandwidth=0.1, bounds=(0, 0.1)).score_samples(x)
        ).all()
    with pytest.raises(ValueError, match="outside bounds"):
        fit(np.array([0, 1.001], dtype), bandwidth=1, bounds=(0, 1))


def test_a_bound_can_be_a_mode_but_no_antimode(rng):
    assert sizer(
        rng.exponential(size=2000), [0.2, 0.5], bounds=(0, None)
    ).n_modes().tolist() == [1, 1]
    x = np.append(rng.beta(5, 15, 500), rng.beta(15, 5, 500))
    assert_allclose(
        fit(x, bandwidth=0.08, bounds=(0, 1)).antimodes(level=None), [0.5], atol=0.05
    )
