"""AdaptiveKernelDensity is a true density, whatever it chooses."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import fit, mixture, quietly
from scipy import stats
from scipy.integrate import trapezoid
from sklearn.model_selection import GridSearchCV

from skkedd import AMISE, AdaptiveKernelDensity, BandwidthWarning, ise_scorer
from skkedd.plotting import DensityDerivativeDisplay

RNG = np.random.default_rng(5)
NORMAL = RNG.normal(size=(600, 2))
COLUMNS = {
    "mixture": (mixture(600), None),
    "lognormal": (RNG.lognormal(0, 1.5, 3000), None),
    "piled": (RNG.beta(0.3, 0.3, 600), None),
    "gamma": (RNG.gamma(3, size=600), (0, None)),
    "mirrored": (-RNG.exponential(size=600), (None, 0)),
    "cut": (stats.truncnorm(-1, 2).rvs(600, RNG), (-1, 2)),
    "tilted": (np.append(RNG.beta(1, 9, 900), RNG.beta(6, 2, 600)), (0, 1)),
}
TABLES = {
    "skewed": (np.c_[np.exp(NORMAL[:, 0]), NORMAL @ [1, 0.4]], None),
    "bounded": (np.c_[np.abs(NORMAL[:, 0]), NORMAL @ [1, 1]], [(0, None), None]),
}
every_column = pytest.mark.parametrize("name", COLUMNS)
every_table = pytest.mark.parametrize("name", TABLES)


def adaptive(x, *args, sample_weight=None, **kwargs):
    X = np.reshape(x, (len(x), -1))
    return AdaptiveKernelDensity(*args, **kwargs).fit(X, sample_weight=sample_weight)


@pytest.fixture(scope="module")
def fits():
    return {
        k: adaptive(x, bounds=bounds) for k, (x, bounds) in (COLUMNS | TABLES).items()
    }


@pytest.mark.slow
@every_column
def test_one_feature_is_a_distribution(name, fits):
    estimator, levels = fits[name], stats.norm.cdf(np.linspace(-4.5, 4.5, 1201))
    grid = estimator.ppf(levels)
    assert_allclose(estimator.cdf(grid), levels, atol=1e-8)
    density = estimator.evaluate(grid)
    assert density.min() > 0
    # At a sharp edge the density jumps, which the midpoints of fine steps allow for.
    fine = np.linspace(grid[:-1], grid[1:], 41)
    heights = estimator.evaluate((fine[1:] + fine[:-1]).ravel() / 2).reshape(40, -1)
    masses = heights.mean(axis=0) * np.diff(grid)
    assert_allclose(np.cumsum(masses), levels[1:], atol=2e-3)
    assert_allclose(estimator.score_samples(grid), np.log(density), atol=1e-4)
    draws = estimator.sample(1000, random_state=0)
    assert stats.kstest(draws[:, 0], estimator.cdf).pvalue > 1e-3
    assert np.isfinite(estimator.score_samples(draws)).all()


@every_column
@pytest.mark.parametrize("r", range(4))
def test_each_order_is_the_slope_of_the_last(name, r, fits):
    estimator = fits[name]
    at = estimator.ppf(np.linspace(0.02, 0.98, 25))
    step = 1e-5 * np.minimum(np.diff(at, prepend=-np.inf), np.diff(at, append=np.inf))
    slope = (estimator.evaluate(at + step, r) - estimator.evaluate(at - step, r)) / (
        2 * step
    )
    assert_allclose(
        estimator.evaluate(at, r + 1), slope, rtol=1e-3, atol=1e-4 * np.abs(slope).max()
    )


@pytest.mark.slow
@every_column
def test_modes_against_a_dense_scan(name, fits):
    estimator = fits[name]
    grid = estimator.ppf(np.linspace(0.0001, 0.9999, 1500))
    rises = np.sign(estimator.evaluate(grid, 1))
    for found, turns in (
        (estimator.modes(level=None), -2),
        (estimator.antimodes(level=None), 2),
    ):
        expected = np.flatnonzero(np.diff(rises) == turns)
        assert set(np.searchsorted(grid, found) - 1) - {-1, 1499} == set(expected)


@every_table
def test_several_features_are_a_density_with_its_derivatives(name, fits):
    estimator, (X, bounds) = fits[name], TABLES[name]
    x = np.linspace(0, 6, 121) if bounds else np.sinh(np.linspace(-2, 7, 161)) / 10
    y = np.linspace(-8, 8, 121)
    grid = np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1).reshape(-1, 2)
    density = estimator.evaluate(grid).reshape(len(x), -1)
    assert trapezoid(trapezoid(density, y), x) == pytest.approx(1, abs=5e-3)
    square = trapezoid(trapezoid(density**2, y), x)
    assert 2 * estimator.evaluate(X).mean() - ise_scorer(estimator, X) == pytest.approx(
        square, rel=0.02
    )

    def differences(function, at=X[:9] + 0.01):
        return np.stack(
            [(function(at + e) - function(at - e)) / 2e-6 for e in 1e-6 * np.eye(2)], -1
        )

    assert_allclose(
        estimator.gradient(X[:9] + 0.01), differences(estimator.evaluate), atol=1e-6
    )
    assert_allclose(
        estimator.hessian(X[:9] + 0.01), differences(estimator.gradient), atol=1e-5
    )
    assert_allclose(
        estimator.log_density_gradient(X[:9] + 0.01),
        differences(estimator.score_samples),
        atol=1e-5,
    )
    assert estimator.evaluate(estimator.modes(level=None)).max() >= density.max()
    assert estimator.sample(2000, 0)[:, 0].min() >= (0 if bounds else -np.inf)


@pytest.mark.parametrize("r", range(3))
def test_risk_against_quadrature(r):
    x = COLUMNS["gamma"][0]
    estimator, grid = adaptive(x, r), np.linspace(-5, 40, 20001)
    square = trapezoid(estimator.evaluate(grid) ** 2, grid)
    expected = 2 * (-1) ** r * estimator.evaluate(x, 2 * r).mean() - square
    assert ise_scorer(estimator, x) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("transformation", ["auto", None])
def test_the_density_and_its_slope_at_a_bound_are_free(transformation, rng):
    x = rng.exponential(size=20_000)
    estimator = adaptive(x, 1, bounds=(0, None), transformation=transformation)
    assert estimator.evaluate([0], 0) == pytest.approx(1, rel=0.08)
    assert estimator.evaluate([0]) == pytest.approx(-1, rel=0.5)
    assert estimator.evaluate([-1e-3], 0) == 0 == estimator.modes(level=None)[0]
    rising = adaptive(
        rng.beta(2, 1, 30_000), bounds=(0, 1), transformation=transformation
    )
    assert_allclose(rising.evaluate([0, 0.5, 1]), [0, 1, 2], atol=0.15)


def test_it_transforms_only_where_that_helps(fits):
    kernels = [adaptive(COLUMNS[k][0], adaptivity=0) for k in ("mixture", "piled")]
    assert [each.transformation_ for each in kernels] == ["none", "two-sided"]
    assert fits["skewed"].transformation_[0] != "none"
    x, test = COLUMNS["lognormal"][0], np.random.default_rng(0).lognormal(0, 1.5, 2000)
    truth = stats.lognorm(1.5).logpdf(test).mean()
    for estimator in fits["lognormal"], adaptive(x, transformation="log"):
        assert estimator.score(test) / len(test) > truth - 0.02
        assert len(estimator.modes(level=None)) <= 3


def test_switched_off_it_is_the_plain_estimate():
    off = {"transformation": None, "adaptivity": 0, "covariance_type": "diag"}
    for X, bandwidth in (
        (mixture(300), 0.3),
        (mixture(300), "amise"),
        (NORMAL, [0.3, 0.5]),
    ):
        ours, plain = adaptive(X, 1, bandwidth, **off), fit(X, 1, bandwidth=bandwidth)
        assert_allclose(ours.bandwidth_, plain.bandwidth_)
        assert_allclose(ours.evaluate(X), plain.evaluate(X), atol=1e-9)


@pytest.mark.slow
def test_draws_keep_a_high_correlation(rng):
    X = rng.multivariate_normal([0, 0], [[1, 0.995], [0.995, 1]], 1000)
    estimator = adaptive(X)
    assert estimator.covariance_type_ == "full"
    assert np.corrcoef(estimator.sample(5000, 0).T)[0, 1] == pytest.approx(
        0.995, abs=0.004
    )


@pytest.mark.parametrize("name", [*COLUMNS, *TABLES])
def test_units_and_row_order_change_nothing_else(name, fits, rng):
    x, bounds = (COLUMNS | TABLES)[name]
    X = x.reshape(len(x), -1)
    factor = np.array([1e6, 1e-3])[: X.shape[1]]
    bounds = (
        [[end and 1e6 * end for end in bounds]]
        if name in COLUMNS and bounds
        else bounds
    )
    moved = adaptive(rng.permutation(X) * factor, bounds=bounds)
    assert moved.transformation_ == fits[name].transformation_
    expected = fits[name].score_samples(X) - np.log(factor).sum()
    assert_allclose(moved.score_samples(X * factor), expected, atol=1e-4)


def awkward_tables(rng, n=400):
    x, y = rng.normal(size=(2, n))
    return {
        "rounded": np.c_[np.exp(x).round(1), y.round()],
        "discrete": np.c_[x, y > 0, rng.poisson(2, n)],
        "collinear": np.c_[x, y, x + y, 2 * x],
        "nearly constant": np.c_[x, np.arange(n) < 2],
        "point mass": np.c_[np.maximum(x, 0), y],
        "repeated": np.c_[x, y][rng.integers(n // 8, size=n)],
        "outlier": np.c_[x, np.append(y[1:], 1e12)],
        "wide": rng.normal(size=(20, 50)),
    }


@pytest.mark.slow
@pytest.mark.parametrize("name", awkward_tables(RNG))
@pytest.mark.parametrize(
    "columns", [slice(None), slice(1), slice(1, 2)], ids=["all", "0", "1"]
)
def test_no_kernel_collapses(name, columns, rng):
    X = awkward_tables(rng)[name][:, columns]
    with quietly():
        estimator = adaptive(X)
    assert np.linalg.eigvalsh(estimator.bandwidth_matrix_)[0] > 1e-8
    # Only exactly collinear columns make the density sharp.
    nudged = X + 1e-3 * rng.normal(size=X.shape) / (1 + 9 * (name == "collinear"))
    nudged = nudged.clip(X.min(axis=0))  # a point mass there is an edge
    assert (
        np.abs(estimator.score_samples(nudged) - estimator.score_samples(X)).mean()
        < 0.2
    )
    assert estimator.score_samples(X).max() < 7 * X.shape[1]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["lognormal", "tilted", "skewed"])
def test_weights_and_pickles(name, rng):
    x, bounds = (COLUMNS | TABLES)[name]
    x, counts = x[:600], rng.integers(0, 3, 600)
    weighted = adaptive(x, bounds=bounds, sample_weight=counts)
    expected = adaptive(x.repeat(counts, axis=0), bounds=bounds).score_samples(x)
    assert_allclose(weighted.score_samples(x), expected, atol=1e-6)
    assert_array_equal(
        pickle.loads(pickle.dumps(weighted)).evaluate(x), weighted.evaluate(x)
    )


def test_relative_weights_shape_the_estimate(rng):
    x = rng.uniform(-5, 5, 16_000)
    estimator = adaptive(x, sample_weight=stats.norm.pdf(x))
    assert_allclose(
        estimator.evaluate([-1, 0, 2]), stats.norm.pdf([-1, 0, 2]), atol=0.02
    )


def test_a_large_sample_is_summed_as_exactly(rng):
    x = rng.lognormal(size=30_000)
    exact, binned = (adaptive(x, bandwidth=0.1, algorithm=a) for a in ("exact", "auto"))
    assert_allclose(
        binned.score_samples(x[:200]), exact.score_samples(x[:200]), atol=1e-3
    )


@pytest.mark.slow
def test_searches_and_displays(fits):
    grid = {"bandwidth": ["auto", AMISE(), 50.0], "adaptivity": [0.3]}
    assert (
        GridSearchCV(AdaptiveKernelDensity(1), grid, cv=2)
        .fit(mixture(300)[:, None])
        .best_index_
        < 2
    )
    for name in ("lognormal", "skewed"):
        assert DensityDerivativeDisplay.from_estimator(
            fits[name], modes=True, rug=True
        ).modes_


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: adaptive(NORMAL).confidence_band([[0, 0]]), "KernelDensityDerivative"),
        (
            lambda: adaptive(np.abs(NORMAL[:, 0]), 2, bounds=(0, None)).score([1]),
            "Score order 0",
        ),
        (lambda: adaptive(mixture(50), transformation="log"), "positive values"),
        (lambda: adaptive(mixture(50), transformation="box-cox"), "transformation"),
        (lambda: adaptive(NORMAL, transformation=["log"]), "each of 2"),
        (lambda: adaptive(mixture(50), adaptivity=2), "adaptivity"),
        (lambda: adaptive(NORMAL, covariance_type="tied"), "covariance_type"),
        (lambda: adaptive(np.ones(9)), "constant"),
    ],
)
def test_errors_say_what_would_work(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.filterwarnings("ignore::skkedd.BandwidthWarning")
@pytest.mark.parametrize("n", [800, 40_000])
def test_a_point_mass_far_from_the_rest_stays_in_place(n, rng):
    x = np.where(rng.random(n) < 0.4, 0, rng.normal(9, 1, n))
    estimator = AdaptiveKernelDensity().fit(x[:, None])
    assert_allclose(estimator.modes(level=0.95), [0, 9], atol=0.4)
    assert_allclose(np.diff(estimator.cdf([-3, 3])), 0.4, atol=0.04)


def test_sharpening_takes_back_the_spread_that_the_kernel_adds(rng):
    x = rng.normal(size=2000)
    estimator = adaptive(x, transformation=None)
    grid = np.linspace(-8, 8, 1601)
    variance = trapezoid((grid - x.mean()) ** 2 * estimator.evaluate(grid), grid)
    # Kernels that stay on their rows add the square of the bandwidth.
    assert abs(variance - x.var()) < 0.5 * estimator.bandwidth_**2


@pytest.mark.slow
def test_transformed_and_plain_tables_are_compared_in_the_same_units(rng):
    x = rng.lognormal(0, 0.7, 600)
    along_a_line = np.c_[x, x + rng.normal(0, 0.1, 600)]
    assert adaptive(along_a_line).transformation_ == ["none", "none"]
    piled_at_both_ends = rng.beta(0.4, 0.4, (600, 2))
    assert adaptive(piled_at_both_ends).transformation_ == ["two-sided"] * 2


@pytest.mark.slow
def test_a_derivative_of_a_table_gets_wider_kernels_at_the_usual_rate():
    X = TABLES["skewed"][0]
    density, curvature = (adaptive(X, r, transformation=None) for r in (0, 2))
    expected = len(X) ** (1 / 6 - 1 / 10)
    assert_allclose(curvature.bandwidth_ / density.bandwidth_, expected)


def test_the_wide_kernel_for_strays_has_the_weight_of_one_row():
    estimator = adaptive(NORMAL, transformation=None)
    far = [[10, 0], [0, -10]]
    mean, covariance, sizes = (
        NORMAL.mean(axis=0),
        np.cov(NORMAL.T),
        np.array([2, 6, 18]),
    )
    wide = [stats.multivariate_normal(mean, s**2 * covariance).pdf(far) for s in sizes]
    expected = np.log(np.average(wide, 0, sizes**-2.0) / (len(NORMAL) + 1))
    assert_allclose(estimator.score_samples(far), expected, atol=0.5)


def test_a_selector_with_its_own_fit_is_given_the_weights(rng):
    class Recording(AMISE):
        def fit(self, X, y=None, sample_weight=None):
            self.weights_ = sample_weight
            return super().fit(X, y, sample_weight)

    counts = rng.integers(1, 4, 300)
    estimator = adaptive(mixture(300), bandwidth=Recording(), sample_weight=counts)
    assert_array_equal(estimator.selector_.weights_, counts)


@pytest.mark.parametrize("bandwidth", ["auto", "amise", "sj"])
def test_a_point_mass_is_named_in_the_users_units(bandwidth, rng):
    x = np.r_[np.full(300, 100.0), rng.normal(120, 10, 700)]
    with pytest.warns(BandwidthWarning, match=r"30% of X is tied at 100\.") as caught:
        adaptive(x, bandwidth=bandwidth)
    assert len(caught) == 1


def test_a_column_of_mostly_zeros_in_a_table_is_named(rng):
    frame = pd.DataFrame({"age": rng.normal(size=600), "flag": rng.random(600) < 0.5})
    frame["debt"] = np.where(np.arange(600) < 498, 0, rng.lognormal(size=600))
    with pytest.warns(BandwidthWarning, match=r"83% of column 'debt'.*at 0") as caught:
        AdaptiveKernelDensity().fit(frame)
    assert len(caught) == 1 and "'age'" not in str(caught[0].message)


@pytest.mark.parametrize("bounds", [None, (0, None)])
def test_a_number_as_the_bandwidth_allows_a_constant_column(bounds):
    X = np.c_[np.arange(50.0), np.full(50, 30.0)]
    for columns in X, X[:, 1:]:
        estimator = adaptive(columns, bandwidth=1.0, adaptivity=0, bounds=bounds)
        assert estimator.sample(4000, 0)[:, -1].std() == pytest.approx(1, rel=0.05)
        assert np.isfinite(
            adaptive(columns, bandwidth=1.0).score_samples(columns)
        ).all()


def test_a_selector_that_ties_mislead_still_says_so(rng):
    with pytest.warns(BandwidthWarning, match="[Tt]ied values"):
        adaptive(rng.choice(mixture(300), 300), bandwidth="ucv")


@pytest.mark.slow
@pytest.mark.parametrize("adaptivity", ["auto", 1.0])
def test_a_lone_wide_kernel_is_counted_and_the_guard_is_not(rng, adaptivity):
    X = np.r_[rng.normal(size=(4100, 2)), [[40.0, 40.0]]]
    density = AdaptiveKernelDensity(transformation=None, adaptivity=adaptivity).fit(X)
    assert density.n_components_ == density.marginal(0).n_components_ == len(X)


def test_a_legend_tells_it_from_the_plain_estimate(fits):
    x = COLUMNS["mixture"][0]
    displays = map(DensityDerivativeDisplay.from_estimator, (fit(x), fits["mixture"]))
    plain, spline = (display.name for display in displays)
    assert "h =" in plain
    assert spline == "adaptive"
