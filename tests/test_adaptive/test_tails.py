"""The adaptive estimate puts its mass where the data are."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skkedd import AdaptiveKernelDensity
from skkedd._adaptive.transformation import Asinh

pytestmark = pytest.mark.filterwarnings("ignore::skkedd.BandwidthWarning")


def awkward_tables(rng, n=500):
    activity = rng.lognormal(0, 1.5, (n, 1))
    earns = rng.random((n, 3)) < 0.4
    return {
        "counts": rng.poisson(activity * rng.lognormal(0, 1, 8)),
        "a rare flag": np.c_[rng.normal(size=n), rng.random(n) < 0.05],
        "zeros": np.c_[earns * rng.lognormal(9, 1, (n, 3)), rng.integers(18, 70, n)],
        "nearly all zeros": np.c_[activity, rng.poisson(8, n) * (rng.random(n) < 0.07)],
        "shares": np.c_[rng.beta(0.1, 0.1, (n, 2)).round(3), activity],
    }


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 2])
@pytest.mark.parametrize("name", awkward_tables(np.random.default_rng(0)))
def test_draws_stay_near_the_data(name, seed):
    X = awkward_tables(np.random.default_rng(seed))[name]
    draws = AdaptiveKernelDensity().fit(X).sample(4000, random_state=0)
    outside = np.maximum(draws - X.max(axis=0), X.min(axis=0) - draws)
    assert np.max(outside / np.ptp(X, axis=0)) < 10
    assert np.max(draws.std(axis=0) / X.std(axis=0)) < 2


def test_a_rare_flag_blurs_neither_itself_nor_its_neighbour(rng):
    X = awkward_tables(rng)["a rare flag"]
    draws = AdaptiveKernelDensity().fit(X).sample(20_000, random_state=0)
    assert_allclose(draws.std(axis=0), X.std(axis=0), rtol=0.06)


@pytest.mark.slow
def test_a_count_at_its_bound_keeps_its_mean(rng):
    children = rng.choice(4, 500, p=[0.55, 0.23, 0.2, 0.02])
    X = np.c_[rng.lognormal(11, 0.4, 500), children, rng.integers(1, 5, 500)]
    draws = AdaptiveKernelDensity(bounds=(0, None)).fit(X).sample(20_000, 0)
    assert_allclose(draws.mean(axis=0), X.mean(axis=0), rtol=0.2)


@pytest.mark.parametrize(("first", "last"), [(12, 84), (6, 72), (6, 60), (6, 180)])
def test_popular_values_are_peaks(first, last, rng):
    terms = rng.choice(np.arange(first, last + 1, 6), 4000)
    terms[:3200] = rng.choice([36, 48, 60, 60], 3200)
    estimator = AdaptiveKernelDensity().fit(terms[:, None])
    modes = estimator.modes(level=None)
    highest = modes[np.argsort(estimator.evaluate(modes))[-3:]]
    assert_allclose(np.sort(highest), [36, 48, 60], atol=1)
    assert np.diff(estimator.cdf([first - 6, last + 6])) > 0.995


def test_a_smooth_count_is_no_row_of_peaks(rng):
    assert (
        len(AdaptiveKernelDensity().fit(rng.poisson(3, (2000, 1))).modes(level=None))
        == 1
    )


@pytest.mark.parametrize("family", [stats.halfnorm, stats.expon])
def test_the_tail_of_a_family_falls_as_its_gradient_says(family, rng):
    estimator = AdaptiveKernelDensity(bounds=(0, None)).fit(
        family.rvs(size=(2000, 1), random_state=rng)
    )
    far = np.array([40, 1000, 1e6])
    rise = estimator.score_samples(far * 1.001) - estimator.score_samples(far * 0.999)
    gradient = estimator.log_density_gradient(far)[:, 0]
    assert_allclose(rise / (0.002 * far), gradient, rtol=1e-6)


@pytest.mark.parametrize("line", [0, 1e-60, 0.01, 50])
@pytest.mark.parametrize("centres", [(-2.0,), (-2.0, 3.0)])
def test_the_asinh_with_its_line_has_an_inverse(centres, line):
    stage = Asinh(centres, (1e-3,) * len(centres), 0.7, line, 3.0)
    x = np.sinh(np.linspace(-200, 200, 2001))
    assert_allclose(stage.inverse(stage(x)), x, rtol=1e-9, atol=1e-12)
