"""The spline of one feature: against known densities, and against itself."""

import pickle
from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.integrate import cumulative_trapezoid

from skkedd import AdaptiveKernelDensity

pytestmark = pytest.mark.filterwarnings("ignore::skkedd.BandwidthWarning")
RNG = np.random.default_rng(0)
TEETH = RNG.normal(RNG.integers(-10, 11, 2500) / 5, 0.03)
SAMPLES = {
    "normal": (RNG.normal(size=500), None),
    "three rows": (np.array([0.0, 1, 3]), None),
    "falling to 0": (RNG.beta(2, 3, 2000), (0, 1)),
    "teeth": (np.append(RNG.normal(size=2500), TEETH), None),
    "point mass": (np.append(np.full(300, 1.0), RNG.normal(size=700)), None),
    "rounded": (RNG.normal(0, 4, 3000).round(), None),
}


def adaptive(x, *args, sample_weight=None, **options):
    X = np.reshape(x, (-1, 1))
    return AdaptiveKernelDensity(*args, **options).fit(X, sample_weight=sample_weight)


@pytest.mark.parametrize("name", SAMPLES)
def test_its_derivatives_cdf_and_draws_are_of_one_density(name):
    x, bounds = SAMPLES[name]
    estimator = adaptive(x, bounds=bounds)
    grid = np.linspace(*estimator.ppf([0.001, 0.999]), 20_001)
    curves = [estimator.cdf(grid), *(estimator.evaluate(grid, r) for r in range(4))]
    for curve, slope in pairwise(curves):
        integral = curve[0] + cumulative_trapezoid(slope, grid, initial=0)
        assert_allclose(integral, curve, atol=1e-3 * np.abs(curve).max())
    assert_allclose(curves[0][[0, -1]], [0.001, 0.999], atol=1e-9)
    assert stats.kstest(estimator.sample(3000, 0)[:, 0], estimator.cdf).pvalue > 1e-3
    twin = pickle.loads(pickle.dumps(estimator))
    assert_array_equal(twin.evaluate(grid[::99], 1), estimator.evaluate(grid[::99], 1))


def test_kernels_add_the_peaks_that_the_spline_misses():
    estimator = adaptive(SAMPLES["teeth"][0])
    teeth = np.arange(-10, 11) / 5
    assert np.all(estimator.evaluate(teeth) > 1.2 * estimator.evaluate(teeth + 0.1))
    assert adaptive(SAMPLES["normal"][0]).n_components_ == 1


def test_a_slight_bump_shows_in_a_large_sample(rng):
    x = np.append(rng.exponential(size=200_000), rng.normal(1, 0.01, 1000))
    estimator = adaptive(x, bounds=(0, None))
    assert estimator.evaluate([1]) > estimator.evaluate([0.9])


@pytest.mark.parametrize(
    ("law", "order", "expected"),
    [
        (stats.expon(), 1, -1),
        (stats.expon(), 2, 1),
        (stats.gamma(2), 1, 1),
        (stats.gamma(3), 2, 1),
        (stats.truncnorm(1, np.inf, -1), 0, 1.525),
    ],
)
@pytest.mark.parametrize("side", [1, -1])
def test_derivatives_at_a_bound(law, order, expected, side, rng):
    bounds = (0, None)[::side]
    found = adaptive(side * law.rvs(4000, rng), order, bounds=bounds).evaluate([0])
    assert found == pytest.approx(side**order * expected, rel=0.25)


def test_an_edge_that_nobody_named(rng):
    estimator = adaptive(rng.exponential(size=4000), 1)
    assert estimator.evaluate([0.05]) == pytest.approx(-0.95, abs=0.1)
    assert_allclose(estimator.modes(level=None), [0], atol=0.005)
    beyond = estimator.evaluate([-0.01, -3], 0)
    assert np.all((beyond > 0) & (beyond < 1e-3))


def test_a_smooth_tail_is_no_edge(rng):
    for _ in range(10):
        x = rng.normal(size=200)
        inside, outside = adaptive(x).score_samples([x.max(), x.max() + 0.3])
        assert inside - outside < 2.5


def test_a_point_mass_blurs_nothing(rng):
    x = np.r_[np.zeros(1900), rng.uniform(0, 300, 3900), rng.normal(765, 32, 4200)]
    assert adaptive(x).evaluate([765]) == pytest.approx(0.00524, rel=0.06)
    draws = adaptive(np.r_[np.zeros(400), rng.lognormal(size=600)]).sample(5000, 0)
    assert np.mean(draws < 0) < 0.002


def test_ties_that_single_floats_have_split(rng):
    x = rng.normal(1, 0.3, 2000).round(1)
    expected = adaptive(x).evaluate([1, 1.05])
    x[::2] = x[::2].astype("float32")
    assert_allclose(adaptive(x).evaluate([1, 1.05]), expected, rtol=1e-3)


@pytest.mark.parametrize("stray", [99.0, 1e9, -1e40])
def test_a_stray_leaves_the_rest_alone(stray, rng):
    x = rng.normal(size=500)
    grid = np.linspace(-2, 2, 9)
    expected = adaptive(x, 1).evaluate(grid)
    estimator = adaptive(np.append(x, stray), 1)
    assert_allclose(estimator.evaluate(grid), expected, atol=0.02)
    assert estimator.evaluate([stray], 0) > 0


def test_counts_equal_repeated_rows_and_units_do_not_matter(rng):
    x = rng.gamma(3, size=300)
    counts = rng.integers(1, 4, 300)
    grid = np.linspace(0.5, 8, 9)
    expected = adaptive(np.repeat(x, counts), 1).evaluate(grid)
    assert_allclose(adaptive(x, 1, sample_weight=counts).evaluate(grid), expected)
    mirrored = adaptive(5 - 100 * np.repeat(x, counts), 1).evaluate(5 - 100 * grid)
    assert_allclose(-1e4 * mirrored, expected, atol=0.02 * np.abs(expected).max())


def test_relative_weights_move_the_density(rng):
    x = rng.normal(0, 1.5, 4000)
    weights = stats.norm.pdf(x, 0.5) / stats.norm.pdf(x, 0, 1.5)
    grid = np.linspace(-1.5, 2.5, 9)
    found = adaptive(x, sample_weight=weights).evaluate(grid)
    assert_allclose(found, stats.norm.pdf(grid, 0.5), atol=0.02)


@pytest.mark.slow
def test_the_gradient_at_the_rows_of_a_table_with_shared_kernels(rng):
    X = rng.normal(size=(20_001, 3))
    gradients = AdaptiveKernelDensity(1).fit(X).log_density_gradient()
    assert np.mean((gradients + X) ** 2) < 0.05
