"""Each special rule of the adaptive fit, on an input that needs it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skkedd import AdaptiveKernelDensity, KernelDensityDerivative

pytestmark = pytest.mark.filterwarnings("ignore::skkedd.BandwidthWarning")


def adaptive(x, *args, **kwargs):
    return AdaptiveKernelDensity(*args, **kwargs).fit(np.reshape(x, (len(x), -1)))


def loss(estimator, truth, fresh):
    """The mean log-density by which the estimate falls short of the truth."""
    return np.mean(truth.logpdf(fresh) - estimator.score_samples(fresh))


def leaning(d):
    steps = np.arange(1, d + 1)
    return stats.multivariate_normal(np.zeros(d), np.minimum.outer(steps, steps))


@pytest.mark.slow
def test_points_in_a_sparse_tail_are_no_spikes(rng):
    counts = [
        len(adaptive(rng.standard_t(3, 1000), transformation=None).modes(level=None))
        for _ in range(10)
    ]
    assert np.mean(counts) < 1.5


def test_the_edge_of_a_cluster_is_not_smeared_towards_the_next(rng):
    estimator = adaptive(rng.normal(50 * rng.integers(3, size=300)))
    assert np.diff(estimator.cdf([10, 40])) < 0.002


def test_a_narrow_peak_gets_a_narrow_kernel(rng):
    x = rng.normal(size=1000) * rng.choice([1, 1, 1e-3], 1000) + rng.integers(
        2, size=1000
    )
    assert np.diff(adaptive(x).cdf([-0.004, 0.004])) == pytest.approx(1 / 6, abs=0.04)


def test_the_widening_grows_with_the_sample(rng):
    ratios = []
    for n in 200, 200_000:
        x = rng.normal(size=(n, 1))
        plain = KernelDensityDerivative(bandwidth="amise").fit(x)
        ratios.append(adaptive(x, transformation=None).bandwidth_ / plain.bandwidth_)
    assert ratios[1] / ratios[0] == pytest.approx(1000 ** (2 / 45), rel=0.02)


def test_kernels_at_a_peak_stay_wider_than_the_rounding(rng):
    x = np.round(rng.lognormal(1, 1.2, 3000))
    modes = adaptive(x, adaptivity=1, transformation=None).modes(level=None)
    assert np.count_nonzero(modes < 8) == 1


@pytest.mark.slow
def test_normal_data_are_seldom_transformed(rng):
    chosen = [adaptive(rng.normal(size=200)).transformation_ for _ in range(30)]
    assert chosen.count("none") >= 28


@pytest.mark.slow
def test_a_derivative_gets_a_gentler_transformation(rng):
    truth, grid = stats.lognorm(0.8), np.linspace(-1, 6, 1401)
    curvature = np.gradient(np.gradient(truth.pdf(grid), grid), grid)
    errors = [
        np.mean((adaptive(truth.rvs(200, rng), 2).evaluate(grid) - curvature) ** 2)
        for _ in range(20)
    ]
    assert np.mean(errors) < np.mean(curvature**2)  # better than guessing 0


@pytest.mark.slow
def test_the_tilt_at_a_bound_gains_from_every_row(rng):
    fits = (
        adaptive(rng.exponential(size=200_000), bounds=(0, None), transformation=None)
        for _ in range(6)
    )
    slopes = np.array([fit.evaluate([0], 1).item() for fit in fits])
    assert_allclose(slopes, -1, atol=0.2)


def test_the_pull_turns_a_normal_table_into_one_normal(rng):
    truth = leaning(6)
    assert loss(adaptive(truth.rvs(600, rng)), truth, truth.rvs(2000, rng)) < 0.15


def test_independent_columns_get_a_diagonal_kernel(rng):
    assert adaptive(rng.normal(size=(200, 10))).covariance_type_ == "diag"


@pytest.mark.slow
@pytest.mark.parametrize(("n", "d", "most"), [(40, 10, 4), (20, 50, 45), (8, 2, 0.8)])
def test_few_rows_are_not_fitted_exactly(n, d, most, rng):
    truth = leaning(d)
    losses = [
        loss(adaptive(truth.rvs(n, rng)), truth, truth.rvs(300, rng)) for _ in range(8)
    ]
    assert np.mean(losses) < most


def test_outliers_get_wide_kernels_of_their_own(rng):
    truth = leaning(4)
    X = truth.rvs(300, rng)
    X[:3] *= [[30], [300], [1e6]]
    assert loss(adaptive(X), truth, truth.rvs(2000, rng)) < 0.3


def test_the_pull_leaves_a_far_group_in_place(rng):
    X = leaning(3).rvs(400, rng)
    X[:20] += 1e6
    draws = adaptive(X, transformation=None, adaptivity="auto").sample(4000, 0)
    assert np.median(draws[draws[:, 0] > 1e5, 0]) == pytest.approx(1e6, abs=30)


def test_a_column_of_zeros_does_not_shrink_the_kernel_onto_them(rng):
    X = rng.normal(size=(400, 3))
    X[:240, 0] = 0
    assert adaptive(X).bandwidth_[0] > 0.1


@pytest.mark.slow
def test_small_kernels_in_a_table_stay_wider_than_the_rounding(rng):
    X = np.round(rng.standard_cauchy((3000, 2)) * [1, 1000])
    line = np.c_[np.arange(-2, 2.5, 0.5), np.zeros(9)]
    values = adaptive(X, adaptivity=1, transformation=None).evaluate(line)
    assert values[1::2].mean() > 0.95 * values[::2].mean()  # between the whole numbers


@pytest.mark.slow
def test_a_handful_of_rows_does_not_collapse_the_kernel(rng):
    matrices = [adaptive(rng.normal(size=(5, 2))).bandwidth_matrix_ for _ in range(20)]
    assert np.linalg.eigvalsh(matrices).min() > 0.01


def test_a_logarithm_leaves_no_row_looking_like_an_outlier(rng):
    truth = leaning(4)
    X, fresh = (np.exp(0.4 * truth.rvs(n, rng)) for n in (600, 2000))
    scores = adaptive(X, transformation="log").score_samples(fresh)
    expected = truth.logpdf(np.log(fresh) / 0.4) - np.log(0.4 * fresh).sum(axis=1)
    assert np.mean(expected - scores) < 0.1
