"""Invariants, on seeded random cases."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracles import SELECTORS, fit, quietly
from scipy.integrate import trapezoid
from sklearn.base import clone

import skkedd
from skkedd import UCV, AutoBandwidth
from skkedd.datasets import marron_wand
from skkedd.kernels import KERNEL_NAMES

seeds = st.integers(0, 10**6)
samples = st.builds(
    lambda k, n, seed: marron_wand(k).sample(n, seed),
    st.integers(1, 15),
    st.integers(20, 70),
    seeds,
)
settings_ = st.fixed_dictionaries(
    {
        "deriv_order": st.integers(0, 2),
        "algorithm": st.sampled_from(["exact", "binned"]),
    }
)
every_selector = pytest.mark.parametrize("selector", SELECTORS, ids=str)
few = settings(max_examples=5)


def chooser(selector, params):
    def choose(x, weights=None, **more):
        with quietly():
            return clone(selector).set_params(**params, **more).select(x, weights)

    return choose


@every_selector
@few
@given(
    samples,
    settings_,
    st.floats(-12, 12),
    st.sampled_from([-1, 1]),
    st.floats(-1e4, 1e4),
    seeds,
)
def test_units_and_row_order(selector, x, params, power, sign, offset, seed):
    choose, a = chooser(selector, params), sign * 10**power
    moved = a * (np.random.default_rng(seed).permutation(x) + offset)
    assert choose(moved) == pytest.approx(abs(a) * choose(x), rel=2e-5, abs=0)


@pytest.mark.slow
@every_selector
def test_unix_time_and_high_orders(selector):
    choose, x = chooser(selector, {"deriv_order": 20}), marron_wand(7).sample(60, 0)
    h = choose(x)
    assert_allclose(
        [
            choose(x * 1e-12) * 1e12,
            choose(x * 1e12) / 1e12,
            choose(x * 3600 + 1.7e9) / 3600,
        ],
        h,
        rtol=2e-5,
    )


@every_selector
@few
@given(samples, settings_, seeds)
def test_whole_weights_repeat_rows_and_zero_drops_them(selector, x, params, seed):
    choose, counts = (
        chooser(selector, params),
        np.random.default_rng(seed).integers(0, 4, len(x)),
    )
    assert choose(x, counts) == choose(x.repeat(counts))


@pytest.mark.slow
@every_selector
@few
@given(samples, settings_, seeds, st.floats(-200, 200))
def test_the_scale_of_other_weights_does_not_matter(selector, x, params, seed, power):
    choose, weights = (
        chooser(selector, params),
        np.random.default_rng(seed).uniform(0.2, 1, len(x)),
    )
    padded = np.append(x, 1e6), np.append(weights * 10**power, 0)
    assert choose(*padded) == pytest.approx(choose(x, weights), rel=2e-5)


def test_weight_kind_says_which_is_meant(rng):
    x, counts = rng.normal(size=200).round(2), rng.integers(1, 5, 200)
    relative = UCV(weight_kind="relative").select(x, counts)
    assert relative == pytest.approx(UCV().select(x, counts / 7), rel=1e-5)
    assert (
        fit(x, bandwidth="ucv", weight_kind="relative", sample_weight=counts).bandwidth_
        == relative
    )
    effective = counts.sum() ** 2 / np.sum(counts**2)
    ratio = (
        fit(x, bandwidth="scott", sample_weight=counts / 7).bandwidth_
        / fit(x, bandwidth="scott", sample_weight=counts).bandwidth_
    )
    assert ratio == pytest.approx((counts.sum() / effective) ** 0.2, rel=0.01)


def test_weights_reach_the_selector(rng):
    x = np.append(rng.normal(0, 0.1, 200), rng.normal(10, 3, 200))
    wide = np.repeat([1e-6, 0.5], 200)
    assert AutoBandwidth().select(x, wide) == pytest.approx(
        AutoBandwidth().select(x[200:]), rel=0.05
    )


@given(
    st.lists(
        st.floats(-1e6, 1e6).map(lambda v: round(v, 9)), min_size=3, max_size=25
    ).filter(lambda x: len(set(x)) > 1),
    st.sampled_from(SELECTORS),
    settings_,
)
@settings(max_examples=50)
def test_any_numbers_get_a_positive_bandwidth(x, selector, params):
    assert 0 < chooser(selector, params)(x) < np.inf


@given(
    samples,
    st.sampled_from(KERNEL_NAMES),
    st.floats(0.1, 2),
    st.sampled_from(["exact", "binned"]),
)
def test_a_density_integrates_to_one(x, kernel, h, algorithm):
    estimator = fit(x, 0, kernel, h, algorithm=algorithm)
    grid = estimator.grid(20001)
    assert trapezoid(estimator.evaluate(grid), grid) == pytest.approx(1, abs=1e-3)


@given(samples, st.integers(0, 5), st.floats(0.2, 2))
def test_each_order_is_the_slope_of_the_last(x, r, h):
    estimator = fit(x, r, bandwidth=h)
    grid, step = estimator.grid(30), 1e-5 * h
    slope = (estimator.evaluate(grid + step) - estimator.evaluate(grid - step)) / (
        2 * step
    )
    assert_allclose(
        estimator.evaluate(grid, r + 1), slope, atol=1e-7 * np.abs(slope).max()
    )


def _adaptive_scores(X, y):
    return skkedd.AdaptiveKernelDensity().fit(X).score_samples(X[:100])


def _full_matrix_scores(X, y):
    estimator = skkedd.KernelDensityDerivative(covariance_type="full")
    return estimator.fit(X).score_samples(X[:100])


def _outlier_scores(X, y):
    return skkedd.KernelOutlierDetector().fit(X).training_scores_


def _class_probabilities(X, y):
    return skkedd.KernelDensityClassifier().fit(X, y).predict_proba(X[:100])


def _cluster_labels(X, y):
    return skkedd.ModeClustering().fit_predict(X)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("answer", "n"),  # just enough rows to be thinned
    [
        (_adaptive_scores, 3100),
        (_full_matrix_scores, 700),
        (_outlier_scores, 3100),
        (_class_probabilities, 2100),
        (_cluster_labels, 3100),
    ],
)
def test_the_order_of_the_columns_changes_nothing(answer, n, rng):
    y = rng.integers(2, size=n)
    X = np.c_[rng.poisson(3, n), rng.normal(5 * y), rng.gamma(2, size=n).round(1)]
    with quietly():
        assert_allclose(answer(X[:, [2, 0, 1]], y), answer(X, y), atol=1e-5)
