import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import SELECTORS, fit, naive_estimate, quietly
from scipy.integrate import trapezoid
from scipy.optimize import minimize
from scipy.special import logsumexp, softmax
from scipy.stats import norm
from sklearn.base import clone

from skkedd import (
    AMISE,
    MLCV,
    SCV,
    UCV,
    AutoBandwidth,
    BandwidthWarning,
    ScoreMatching,
    SheatherJones,
    ise_scorer,
)

RNG = np.random.default_rng(3)
X = RNG.normal(size=(120, 3)) * [1, 0.5, 2] + RNG.integers(2, size=(120, 1)) * [3, 0, 1]
H, QUERIES = np.array([0.9, 0.7, 1.6]), X[:7] + 0.1
JOINT = [UCV(), MLCV(), AMISE(), AutoBandwidth(), SCV(), ScoreMatching()]


@pytest.mark.parametrize("kernel", ["gaussian", "triweight"])
def test_partials_and_tensors(kernel, rng):
    weights = rng.random(len(X))
    estimator = fit(X, (1, 0, 2), kernel, H, sample_weight=weights)
    expected = naive_estimate(X, QUERIES, H, (1, 0, 2), kernel, weights)
    assert_allclose(estimator.score_samples(QUERIES), expected)
    third = estimator.evaluate(QUERIES, 3)
    assert third.shape == (7, 3, 3, 3)
    assert_allclose([third[:, 0, 2, 2], third[:, 2, 0, 2]], [expected] * 2)

    def differences(function):
        return np.stack(
            [
                (function(QUERIES + e) - function(QUERIES - e)) / 2e-6
                for e in 1e-6 * np.eye(3)
            ],
            -1,
        )

    density = fit(X, 0, kernel, H, sample_weight=weights)
    assert_allclose(
        estimator.gradient(QUERIES), differences(density.evaluate), atol=1e-9
    )
    assert_allclose(
        estimator.hessian(QUERIES), differences(estimator.gradient), atol=1e-8
    )
    assert_allclose(
        estimator.log_density_gradient(QUERIES),
        differences(density.score_samples),
        atol=1e-7,
    )


@pytest.mark.parametrize(
    ("d", "unit"), [(1, 1), (2, 1), (64, 1e-12), (64, 1e12), (2000, 1)]
)
def test_logs_neither_underflow_nor_overflow(d, unit, rng):
    table, h = rng.normal(size=(50, d)) * unit, 0.3 * unit
    queries = np.concatenate([table[:3], table[:3] * 500])
    logs = norm.logpdf(queries[:, None], table, h).sum(axis=2)
    estimator = fit(table, bandwidth=h)
    assert_allclose(
        estimator.score_samples(queries), logsumexp(logs, axis=1) - np.log(50)
    )
    expected = (softmax(logs, axis=1) @ table - queries) / h**2
    with quietly():  # as some queries are training rows
        assert_allclose(
            estimator.log_density_gradient(queries) * h, expected * h, atol=1e-9
        )


def test_the_log_gradient_warns_where_there_is_no_density():
    with pytest.warns(BandwidthWarning, match="density is zero"):
        assert np.isnan(
            fit(X, 0, "biweight", H).log_density_gradient([[99, 0, 0]])
        ).all()


@pytest.mark.parametrize(
    ("order", "kernel"),
    [(0, "gaussian"), (2, "gaussian"), ((1, 0), "gaussian"), (1, "epanechnikov")],
)
def test_risk_against_quadrature(order, kernel):
    estimator = fit(X[:30, :2] / 2, order, kernel, 0.8)
    axis = np.linspace(-6, 6, 301)
    grid = np.stack(np.meshgrid(axis, axis), -1).reshape(-1, 2)
    # A normal of deviation 0.8 is itself an estimate, from one point.
    truth = fit(np.zeros((1, 2)), order, bandwidth=0.8)
    curve, true_curve = estimator.evaluate(grid), truth.evaluate(grid)
    gain = (2 * curve * true_curve - curve**2).reshape(301, 301, -1).sum(axis=2)
    score = ise_scorer(estimator, grid[::2], sample_weight=truth.evaluate(grid[::2], 0))
    assert score == pytest.approx(
        trapezoid(trapezoid(gain, axis), axis),
        rel=1e-6 if kernel == "gaussian" else 0.02,
    )


def naive_ucv(Z, h, partials):
    n, total = len(Z), 0
    for multiplicity, partial in partials:

        def mean(width, queries=Z, points=Z, partial=partial):
            return (-1) ** sum(partial) * naive_estimate(
                points, queries, width, 2 * np.array(partial)
            ).mean()

        wide = np.sqrt(2) * h
        own = [mean(w, Z[:1], Z[:1]) for w in (wide, h)]
        pairs = (n * (mean(wide) - 2 * mean(h)) - (own[0] - 2 * own[1])) / (n - 1)
        total += multiplicity * (own[0] / n + pairs)
    return total


@pytest.mark.parametrize(
    ("order", "partials"),
    [
        (0, [(1, (0, 0))]),
        (1, [(1, (1, 0)), (1, (0, 1))]),
        (2, [(1, (2, 0)), (2, (1, 1)), (1, (0, 2))]),
        ((1, 2), [(1, (1, 2))]),
    ],
)
def test_joint_ucv_is_a_minimum_of_the_double_sum(order, partials):
    sd = X[:, :2].std(axis=0, ddof=1)
    selector = UCV(order).fit(X[:, :2])
    h = selector.bandwidth_ / sd
    assert selector.joint_
    assert selector.criterion_value_ == pytest.approx(
        naive_ucv(X[:, :2] / sd, h, partials)
    )
    for step in 1e-4 * np.array([[1, 0], [-1, 0], [0, 1], [0, -1]]):
        assert (
            naive_ucv(X[:, :2] / sd, h * (1 + step), partials)
            > selector.criterion_value_
        )


def test_joint_mlcv_is_the_maximum_of_the_double_sum():
    def loss(log_h):
        logs = norm.logpdf(X[:, None], X, np.exp(log_h)).sum(axis=2)
        np.fill_diagonal(logs, -np.inf)
        return np.log(len(X) - 1) - logsumexp(logs, axis=1).mean()

    best, selector = minimize(loss, np.log(H), tol=1e-7), MLCV().fit(X)
    assert_allclose(selector.bandwidth_, np.exp(best.x), rtol=1e-4)
    assert selector.criterion_value_ == pytest.approx(-best.fun)


@pytest.mark.parametrize(
    ("d", "r", "n"), [(2, 0, 50_000), (2, 1, 50_000), (3, 1, 1000), (10, 0, 20_000)]
)
def test_the_plug_in_finds_the_normal_optimum(d, r, n, rng):
    table = rng.normal(size=(n, d)) * np.arange(1, d + 1)
    best = np.arange(1, d + 1) * (4 / ((d + 2 * r + 2) * n)) ** (1 / (d + 2 * r + 4))
    assert_allclose(AMISE(r).select(table), best, rtol=0.15)
    assert_allclose(
        AMISE(r, stages=0).select(table[:500]),
        fit(table[:500], r, bandwidth="silverman").bandwidth_,
        1e-4,
    )


@pytest.mark.slow
@pytest.mark.parametrize("selector", SELECTORS, ids=str)
@pytest.mark.parametrize("r", [0, 1])
def test_rescaling_a_column_rescales_only_its_bandwidth(selector, r, rng):
    selector, factors = (
        clone(selector).set_params(deriv_order=r),
        np.array([1, -1e9, 1e-6]),
    )
    with quietly():
        h = selector.select(X)
        assert_allclose(
            selector.select(rng.permutation(X) * factors + [1e4, 0, 0]),
            h * np.abs(factors),
            rtol=1e-4,
        )
    assert selector.joint_ == (type(selector) in map(type, JOINT))
    assert_allclose(
        selector.criterion(selector.bandwidths_), selector.criterion_values_
    )


def test_other_criteria_are_rescaled_for_the_dimension():
    alone = np.array([SheatherJones().select(column) for column in X.T])
    factor = (4 / (5 * 120)) ** (1 / 7) / (4 / (3 * 120)) ** (1 / 5)
    assert_allclose(SheatherJones().select(X), alone * factor)


@pytest.mark.parametrize("selector", JOINT, ids=str)
def test_joint_weights_limits_and_kernels(selector, rng):
    counts = rng.integers(0, 3, len(X))
    with quietly():
        assert_allclose(
            clone(selector).select(X, counts),
            clone(selector).select(X.repeat(counts, axis=0)),
        )
    with pytest.warns(BandwidthWarning, match="column 1.*edge"):
        assert clone(selector).set_params(upper=[5, 0.1, 5]).select(X)[1] == 0.1
    estimator = fit(X, 0, "epanechnikov", selector)
    ratio = ((0.6 * 2 * np.sqrt(np.pi)) ** 3 * 25) ** (1 / 7)
    assert_allclose(estimator.bandwidth_, ratio * clone(selector).select(X))
    assert estimator.selector_.converted_


@pytest.mark.parametrize("n", [200, 3000])
def test_ties_in_one_column(n, rng):
    table = np.column_stack([rng.normal(size=n), rng.integers(5, size=n)])
    h = AutoBandwidth().select(table)
    assert 0.2 < h[0] < 0.7 < h[1] < 1.5
    with pytest.warns(BandwidthWarning, match="column 1.*tied"):
        assert UCV().select(table)[1] > 0.7
    table[:, 1] = np.where(rng.random(n) < 0.8, 0, rng.normal(5, 1, n))
    with pytest.warns(BandwidthWarning, match="column 1 of X is tied at 0"):
        assert AutoBandwidth().select(table).min() > 0.15


@pytest.mark.slow
def test_auto_gives_way_to_narrow_clusters(rng):
    table = (
        rng.normal(0, 0.02, (1500, 2))
        + rng.uniform(-3, 3, (40, 2))[rng.integers(40, size=1500)]
    )
    assert AutoBandwidth().select(table).max() < 0.025


@pytest.mark.parametrize("method", ["antimodes", "inflection_points", "cdf", "ppf"])
def test_methods_for_one_feature_say_so(method):
    arguments = [[0.5]] if method in ("cdf", "ppf") else []
    with pytest.raises(ValueError, match=f"{method} needs one feature.*single column"):
        getattr(fit(X, bandwidth=H), method)(*arguments)


@pytest.mark.parametrize("d", [5, 30])
def test_auto_finds_the_least_mise_with_many_features(d, rng):
    h, n = np.linspace(0.2, 1.5, 200), 600
    mise = (
        h**-d / n
        + (1 - 1 / n) * (1 + h**2) ** (-d / 2)
        - 2 * (1 + h**2 / 2) ** (-d / 2)
    )
    found = AutoBandwidth().select(rng.normal(size=(n, d)))
    assert np.exp(np.log(found).mean()) == pytest.approx(h[mise.argmin()], rel=0.15)


@pytest.mark.parametrize("kernel", ["gaussian", "uniform"])
def test_pruning_far_points_changes_nothing(kernel, rng):
    table, weights = rng.standard_cauchy((400, 3)).round(1), rng.random(400)
    queries = np.concatenate([table[:100] + 0.1, rng.normal(0, 50, (30, 3))])
    estimator = fit(table, 0, kernel, 0.1, sample_weight=weights)
    assert_allclose(
        estimator.evaluate(queries),
        naive_estimate(table, queries, 0.1, 0, kernel, weights),
        atol=1e-250,
    )
    alone = [estimator.score_samples(query[None])[0] for query in queries]
    assert_allclose(estimator.score_samples(queries), alone, rtol=1e-12)


@pytest.mark.slow
def test_auto_does_not_collapse_on_collinear_columns(rng):
    x = rng.normal(size=500)
    assert AutoBandwidth().select(np.column_stack([x, x])).min() > 0.05


def test_auto_ignores_a_light_point_mass(rng):
    table = rng.normal(size=(20_000, 2))
    table[:1500, 0] = 0
    assert AutoBandwidth().select(table).min() > 0.04
