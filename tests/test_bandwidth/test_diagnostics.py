"""Fits that have fallen apart, dips that are only noise, and wide data."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import SELECTORS, fit, quietly
from scipy.special import softmax
from scipy.stats import norm

from skkedd import AMISE, BCV, CCV, MCV, UCV, BandwidthWarning, ModeClustering, kedd
from skkedd.datasets import marron_wand


@pytest.mark.parametrize("bandwidth", ["auto", "amise", "sj", "ucv", "scott"])
def test_a_long_tail_of_spikes_warns_once(bandwidth, rng):
    with pytest.warns(
        BandwidthWarning, match="modes.*spikes.*AdaptiveKernelDensity"
    ) as caught:
        fit(rng.lognormal(0, 2, 5000), bandwidth=bandwidth)
    assert len(caught) == 1


@pytest.mark.slow
def test_spikes_between_bounds_or_among_features_or_from_a_number(rng):
    p_values = np.append(rng.random(900), 1e-4 * rng.random(100))
    table = np.column_stack([rng.normal(size=2000), rng.lognormal(0, 2, 2000)])
    for data, options in [
        (p_values, {"bounds": (0, 1)}),
        (table, {}),
        (table[:, 0], {"bandwidth": 1e-5}),
    ]:
        with pytest.warns(BandwidthWarning, match="spikes") as caught:
            fit(data, **options)
        assert len(caught) == 1


def test_many_real_modes_are_no_fault(rng):
    x = rng.normal(size=6000) + 1e3 * rng.integers(20, size=6000) ** 2
    assert 20 <= len(fit(x).modes(level=None)) < 40


@pytest.mark.slow
def test_clean_samples_rarely_warn():
    with warnings.catch_warnings(record=True, action="always") as caught:
        for k, seed in np.ndindex(15, 8):
            fit(marron_wand(k + 1).sample([300, 2000][seed % 2], seed))
    assert len(caught) <= 2


@pytest.mark.slow
@pytest.mark.parametrize("selector", [UCV(2), BCV(2, which=2), CCV(2), MCV(2)], ids=str)
def test_a_dip_that_is_noise_is_no_optimum(selector):
    density, grid = marron_wand(2), np.geomspace(0.1, 1, 15)
    samples = [density.sample(600, seed) for seed in range(12)]
    with pytest.warns(BandwidthWarning, match="noise can explain.*plug-in"):
        errors = [density.ise(x, selector.select(x), 2) for x in samples]
    assert sum(errors) < 3 * sum(density.ise(x, grid, 2).min() for x in samples)


def test_a_given_range_and_kedd_keep_such_a_dip():
    x = marron_wand(2).sample(600, 2)
    with quietly():
        assert CCV(2).select(x) == AMISE(2).select(x)
        dip = CCV(2, lower=0.05, upper=0.5).select(x)
    assert dip < AMISE(2).select(x) / 1.5
    assert kedd.h_ccv(x, 2, 0.8 * dip, 1.2 * dip).h == pytest.approx(dip, rel=0.05)


def test_a_criterion_that_smooths_real_detail_away_warns():
    with pytest.warns(BandwidthWarning, match="smooths real detail away"):
        BCV().select(marron_wand("claw").sample(2000, 0))


@pytest.mark.slow
@pytest.mark.parametrize("selector", SELECTORS, ids=str)
def test_more_features_than_rows(selector, rng):
    is_joint = type(selector).__name__ in ("UCV", "MLCV", "AMISE", "AutoBandwidth")
    X = rng.normal(size=(40, 768 if is_joint else 45))
    with quietly():
        estimator = fit(X, bandwidth=selector)
    assert 0.7 < np.median(estimator.bandwidth_) < 1.5
    assert np.isfinite(estimator.selector_.criterion_values_).all()
    assert np.isfinite(estimator.score_samples(X + 0.1)).all()


@pytest.mark.slow
def test_modes_and_clusters_of_many_features(rng):
    groups = np.arange(40) % 2
    X = rng.normal(size=(40, 2000)) + 3 * groups[:, None]
    modes = fit(X, bandwidth=25).modes(level=None)
    assert len(modes) == 2
    shares = softmax(norm.logpdf(modes[:, None], X, 25).sum(axis=2), axis=1)
    assert_allclose(shares @ X, modes, atol=1e-5)
    assert np.ptp(ModeClustering(25).fit_predict(X) ^ groups) == 0


def test_many_compact_kernels_work_or_say_why_not(rng):
    X = rng.uniform(size=(5, 2000))
    assert_allclose(fit(X, 0, "uniform", 2).score_samples(X), 2000 * np.log(1 / 4))
    with pytest.raises(ValueError, match=r"underflows.*gaussian"):
        fit(X[:1], 0, "triweight", 1).score_samples(X[:1] + 0.9)
    with pytest.warns(BandwidthWarning, match="underflows"):
        fit(X, bandwidth=1).evaluate(X)


def test_the_risk_of_many_features_does_not_underflow(rng):
    X, h = rng.normal(size=(1, 800)), 0.3
    variance = np.exp(-800 * np.log(2 * np.sqrt(np.pi) * h)) / (2 * h * h)
    assert fit(X, (1,) + (0,) * 799, bandwidth=h).score(X + 9) == pytest.approx(
        -variance, rel=1e-9, abs=0
    )
