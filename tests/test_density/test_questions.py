"""Marginals, conditionals, boxes and regions, against quadrature."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import quietly
from scipy import stats
from scipy.special import roots_legendre
from sklearn.base import clone

from skkedd import AdaptiveKernelDensity, BandwidthWarning, KernelDensityDerivative
from skkedd.plotting import DensityDerivativeDisplay

A, K = AdaptiveKernelDensity, KernelDensityDerivative
RNG = np.random.default_rng(4)
LEANING = RNG.standard_t(6, (80, 3)).cumsum(axis=1) / 1.5
SKEWED = np.c_[np.exp(LEANING[:, 0] / 1.5), LEANING[:, 1:]]
POSITIVE = np.abs(LEANING)
MATRIX = 0.2 * np.eye(3) + 0.15
# The estimator, its rows, and the range of the last column that holds all its mass.
CASES = {
    "diagonal": (K(bandwidth=[0.4, 0.5, 0.6]), LEANING, (-16, 16)),
    "full": (K(bandwidth=MATRIX), LEANING, (-16, 16)),
    "compact": (K(kernel="triweight", bandwidth=1.5), LEANING, (-10, 10)),
    "bounded": (K(bandwidth=0.5, bounds=[(0, None), (0, 9), (0, 9)]), POSITIVE, (0, 9)),
    "full, one bound": (
        K(bandwidth=MATRIX, bounds=[None, None, (0, None)]),
        POSITIVE,
        (0, 16),
    ),
    "periodic": (
        K(bandwidth=0.4, bounds=(-1, 2), boundary="periodic"),
        LEANING,
        (-1, 2),
    ),
    "adaptive": (
        A(transformation=["log", None, None], adaptivity=0.5),
        SKEWED,
        (-30, 30),
    ),
    "adaptive, bounded": (A(bounds=(0, None), transformation=None), POSITIVE, (0, 24)),
}
ROW = np.array([0.7, 0.3, 1.1])


def nodes(low, high, pieces=60, order=10):
    """Composite Gauss-Legendre quadrature."""
    x, weights = roots_legendre(order)
    width = (high - low) / pieces
    starts = low + width * np.arange(pieces)[:, None]
    return (starts + width * (x + 1) / 2).ravel(), np.tile(weights * width / 2, pieces)


def along_last(row, x):
    return np.c_[np.tile(row[:-1], (len(x), 1)), x]


@pytest.fixture(scope="module", params=CASES)
def case(request):
    estimator, X, ends = CASES[request.param]
    weights = np.random.default_rng(0).uniform(0.5, 2, len(X))
    return clone(estimator).fit(X, sample_weight=weights), *nodes(*ends, 200)


def test_a_marginal_integrates_the_rest_out(case):
    joint, x, weights = case
    expected = joint.evaluate(along_last(ROW, x)) @ weights
    assert_allclose(joint.marginal([0, 1]).evaluate([ROW[:2]]), expected, rtol=1e-6)
    assert_allclose(joint.marginal([1, 0]).evaluate([ROW[1::-1]]), expected, rtol=1e-6)
    expected = joint.marginal([0, 2]).evaluate(along_last(ROW[::2], x)) @ weights
    assert_allclose(joint.marginal(0).evaluate(ROW[:1]), expected, rtol=1e-6)


def test_a_conditional_is_the_joint_over_its_integral(case):
    joint, x, weights = case
    values = joint.evaluate(along_last(ROW, x))
    conditional = joint.condition({0: ROW[0], 1: ROW[1]})
    assert_allclose(conditional.evaluate(x), values / (values @ weights), atol=1e-6)
    below = np.cumsum(values * weights) / (values @ weights)
    start = x.mean() - weights.sum() / 2
    edges = start + np.cumsum(weights)[9::10]  # of the pieces of the quadrature
    assert_allclose(conditional.cdf(edges), below[9::10], atol=1e-6)


def test_a_conditional_of_two_features(case):
    joint = case[0]
    rows = ROW + np.array([[0, 0, 0], [0, 0.5, -1], [0, -0.3, 0.8]])
    try:
        conditional = joint.condition({0: ROW[0]})
    except ValueError as error:  # only this one may be refused
        assert np.ndim(joint.bandwidth) == 2 and joint.bounds
        assert "reflected" in str(error)
        return
    expected = joint.score_samples(rows) - joint.marginal(0).score_samples(ROW[:1])
    assert_allclose(conditional.score_samples(rows[:, 1:]), expected, atol=1e-6)


@pytest.mark.slow
def test_what_is_left_of_one_column_has_every_method(case):
    for line in case[0].marginal(2), case[0].condition({0: ROW[0], 1: ROW[1]}):
        line = pickle.loads(pickle.dumps(line))
        levels = np.array([0.01, 0.3, 0.9])
        x = line.ppf(levels)
        assert_allclose(line.cdf(x), levels, atol=1e-8)
        slopes = (line.evaluate(x + 1e-5) - line.evaluate(x - 1e-5)) / 2e-5
        assert_allclose(line.evaluate(x, 1), slopes, atol=1e-6)
        assert (
            line.evaluate(line.modes(level=0.95)).max() >= line.evaluate().max() - 1e-9
        )
        assert stats.kstest(line.sample(500, 0)[:, 0], line.cdf).pvalue > 1e-3
        assert DensityDerivativeDisplay.from_estimator(line).ax_.lines
        assert clone(line).fit(line.sample(50, 0)).n_features_in_ == 1


@pytest.mark.slow
def test_boxes_against_quadrature(case):
    joint = case[0]
    (y, y_weights), (z, z_weights) = nodes(0.1, 1.4, 12, 6), nodes(0, 0.9, 12, 6)
    grid = np.stack(np.meshgrid(y, z, indexing="ij"), axis=-1).reshape(-1, 2)
    values = joint.marginal([1, 2]).evaluate(grid).reshape(len(y), -1)
    low = np.array([[-np.inf, 0.1, 0], [-np.inf] * 3, [0.7, 0.1, 0], [-np.inf, 0.1, 0]])
    high = np.array(
        [[np.inf, 1.4, 0.9], [np.inf] * 3, [np.inf, 1.4, 0.9], [0.7, 1.4, 0.9]]
    )
    pair, whole, above, below = joint.probability(low, high)
    assert pair == pytest.approx(y_weights @ values @ z_weights, abs=1e-6)
    assert whole == 1
    assert above + below == pytest.approx(pair, abs=0.003)
    assert joint.probability(low[0], high[0]) == pair
    line = joint.marginal(2)
    assert line.probability(0, 0.9) == pytest.approx(
        line.evaluate(z) @ z_weights, abs=1e-6
    )


@pytest.mark.slow
@pytest.mark.parametrize("share", [0.02, 0.5, 0.95])
def test_intervals_hold_their_share_at_one_level(share, case):
    line = case[0].marginal(2)
    intervals, level = line.intervals(share), line.density_level(share)
    grids = [nodes(*interval, 40) for interval in intervals]
    assert sum(line.evaluate(x) @ w for x, w in grids) == pytest.approx(share, abs=1e-6)
    x = line.grid(2000)
    is_inside = np.any((intervals[:, :1] <= x) & (x <= intervals[:, 1:]), axis=0)
    assert_array_equal(line.evaluate(x) >= level, is_inside)


@pytest.mark.slow
def test_two_groups_give_two_intervals(rng):
    x = rng.normal(10 * rng.integers(2, size=(4000, 1)))
    assert_allclose(A().fit(x).intervals(0.68), [[-1, 1], [9, 11]], atol=0.2)


def test_the_level_of_a_normal_table():
    one_kernel = K(bandwidth=1.0).fit(np.zeros((1, 2)))
    shares = np.array([0.5, 0.9])
    assert_allclose(
        one_kernel.density_level(shares) * 2 * np.pi, 1 - shares, atol=0.015
    )
    display = DensityDerivativeDisplay.from_estimator(one_kernel, shares=shares)
    assert_allclose(display.contour_.levels, one_kernel.density_level(shares[::-1]))


@pytest.mark.parametrize("value", [60.0, 1e300])
@pytest.mark.parametrize("name", ["diagonal", "full", "compact", "adaptive"])
def test_a_far_condition_warns_and_is_still_a_density(name, value):
    joint = clone(CASES[name][0]).fit(CASES[name][1]).marginal([1, 2])
    with pytest.warns(BandwidthWarning, match="No row is near.*column 1"):
        line = joint.condition({0: value})
    x = line.ppf([0.25, 0.75])
    assert np.isfinite(line.score_samples(x)).all()
    assert line.probability(*x) == pytest.approx(0.5, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [K, A])
def test_a_conditional_claims_only_the_rows_near_it(kind, rng):
    x = rng.normal(size=3000)
    joint = kind().fit(np.c_[x, rng.normal(5 * rng.integers(2, size=3000))])
    assert len(joint.condition({0: 0.0}).modes(level=0.95)) == 2
    with quietly():
        sparse = joint.condition({0: 3.6})
    assert len(sparse.modes(level=0.95)) == 1
    if kind is K:
        joint = joint.set_params(bandwidth=0.2).fit(joint._estimate.sample.rows.X)
        widths = [
            np.diff(line.confidence_band([0.0]), axis=0).item()
            for line in (joint.marginal(1), joint.condition({0: 0.0}))
        ]
        n_near = np.sum(np.abs(x) < 2 * joint.bandwidth_[0])
        assert widths[1] / widths[0] > np.sqrt(3000 / n_near)


def test_columns_go_by_name_and_errors_say_what_would_work():
    frame = pd.DataFrame(POSITIVE, columns=["a", "b", "c"])
    joint = K((1, 0, 0), bandwidth=0.5, bounds=(0, None)).fit(frame)
    assert joint.marginal(["c", "a"]).feature_names_in_.tolist() == ["c", "a"]
    assert joint.marginal(["c", "a"]).deriv_order == (0, 1)
    assert joint.condition({"b": 1}).feature_names_in_.tolist() == ["a", "c"]
    for call, message in [
        (lambda: joint.marginal("d"), r"'d'.*\['a', 'b', 'c'\]"),
        (lambda: joint.condition({3: 1.0}), r"3.*\['a', 'b', 'c'\]"),
        (lambda: joint.marginal(["a", 0]), "twice"),
        (lambda: joint.marginal([]), "at least one"),
        (lambda: joint.condition(dict.fromkeys("abc", 1)), "use evaluate"),
        (lambda: joint.condition({"a": np.nan}), "'a'.*finite.*marginal"),
        (lambda: joint.condition({"a": -1}), "'a'.*outside its bounds"),
        (
            lambda: joint.condition({"a": 1}).partial_fit(frame[["b", "c"]]),
            "conditional",
        ),
        (lambda: joint.probability([0, 0], [1, 1]), r"shape \(3,\)"),
        (lambda: joint.probability(1, 0), "low <= high"),
        (lambda: joint.probability(frame.iloc[:, ::-1], 99), "columns"),
        (lambda: joint.probability({"a": np.nan}, 99), "must be numbers"),
        (lambda: joint.probability({"z": 0}, 99), "the column 'z'"),
        (lambda: joint.density_level(1), "between 0 and 1"),
        (lambda: joint.intervals(0.5), "one feature"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.parametrize("kind", [K, A])
def test_a_corner_may_name_its_columns(kind):
    frame = pd.DataFrame(LEANING, columns=["a", "b", "c"])
    joint = kind().fit(frame)
    expected = joint.probability([0, -np.inf, -np.inf], [np.inf, np.inf, 1])
    assert 0.05 < expected < 0.5
    assert joint.probability({"a": 0}, {2: 1}) == expected
    assert joint.probability([0, None, None], {"c": 1}) == expected
    backwards = pd.Series({"c": 1, "b": np.inf, "a": np.inf})
    assert joint.probability({"a": 0}, backwards) == expected
