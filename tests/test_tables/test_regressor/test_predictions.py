"""The regressor's answers against known distributions, and against each other."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.integrate import quad

from skkedd import ConditionalKernelDensity

LEVELS = np.linspace(0.05, 0.95, 10)


def zero_inflated(x, rng):
    return (rng.random(len(x)) < 0.2 + 0.6 * x) * rng.lognormal(x, 0.5)


SOURCES = {
    "normal": lambda x, rng: rng.normal(np.sin(6 * x), 0.1 + 0.5 * x),
    "skewed": lambda x, rng: rng.lognormal(2 * x, 0.7),
    "counts": lambda x, rng: rng.poisson(0.5 + 6 * x),
    "zeros": zero_inflated,
    "inner mass": lambda x, rng: rng.normal(3 * x - 1) * (rng.random(len(x)) < 0.6),
    "bounded": lambda x, rng: rng.beta(1 + 4 * x, 1.5),
    "binary": lambda x, rng: rng.random(len(x)) < x,
}
QUERIES = np.array([[0.15, 0.5], [0.5, 0.2], [0.85, 0.7]])
QUICK = ("normal", "zeros")


@pytest.fixture(
    scope="module",
    params=[
        pytest.param(s, marks=() if s in QUICK else pytest.mark.slow) for s in SOURCES
    ],
)
def case(request):
    rng = np.random.default_rng(0)
    source = SOURCES[request.param]
    X = rng.random((450, 2))
    bounds = (0, 1) if request.param == "bounded" else None
    return source, ConditionalKernelDensity(bounds=bounds).fit(X, source(X[:, 0], rng))


def pinball(y, quantiles):
    errors = y[:, None] - quantiles
    return np.maximum(LEVELS * errors, (LEVELS - 1) * errors).mean()


@pytest.mark.slow
def test_the_loss_is_near_that_of_the_true_quantiles(case, rng):
    source, fitted = case
    X = rng.random((200, 2))
    draws = source(X[:, 0].repeat(1000), rng).reshape(200, 1000).astype(float)
    truth = np.quantile(draws, LEVELS, axis=1, method="inverted_cdf").T
    ours = fitted.predict_quantiles(X, LEVELS)
    losses = [pinball(draws.ravel(), q.repeat(1000, axis=0)) for q in (ours, truth)]
    assert losses[0] < 1.06 * losses[1]
    assert fitted.relevance_[0] > 0.9


def test_quantiles_and_likelihoods_are_those_of_the_distribution(case):
    fitted = case[1]
    quantiles = fitted.predict_quantiles(QUERIES, LEVELS)
    for row, expected in zip(QUERIES, quantiles, strict=True):
        density = fitted.distribution(row)
        assert_allclose(density.ppf(LEVELS), expected, rtol=1e-5, atol=1e-6)
        logs = fitted.log_likelihood(np.tile(row, (10, 1)), expected)
        # The density takes a whole number's probability from a few points of its cell.
        atol = 0.05 if density.column_types_[0] == "integer" else 1e-9
        assert_allclose(density.score_samples(expected), logs, atol=atol)


def test_the_mass_is_one_and_the_mean_is_its_integral(case):
    fitted = case[1]
    row = QUERIES[1:2]
    density = fitted.distribution(row)

    def likelihood(y):
        return np.exp(fitted.log_likelihood(row.repeat(len(y), axis=0), y))

    y = np.arange(200.0 if density.column_types_[0] == "integer" else 2.0)
    weights = np.ones(len(y))
    if density.column_types_[0] == "continuous":
        edges = density.ppf(stats.norm.cdf(np.linspace(-5, 5, 400)))
        nodes, shares = np.polynomial.legendre.leggauss(4)
        halves = np.diff(np.unique(edges))[:, None] / 2
        masses = density.point_masses_.get(0, [])
        y = np.append(np.unique(edges)[:-1, None] + halves * (nodes + 1), masses)
        weights = np.append(halves * shares, np.ones(len(masses)))
    assert weights @ likelihood(y) == pytest.approx(1, abs=2e-3)
    assert weights @ (y * likelihood(y)) == pytest.approx(
        fitted.predict(row)[0], abs=0.02
    )


def test_draws_follow_the_distribution(case):
    fitted = case[1]
    draws = fitted.sample(QUERIES, 20_000, random_state=0)
    quantiles = fitted.predict_quantiles(QUERIES, LEVELS)[:, :, None]
    assert np.all(np.mean(draws[:, None] <= quantiles, axis=2) > LEVELS - 0.012)
    assert np.all(np.mean(draws[:, None] < quantiles, axis=2) < LEVELS + 0.012)
    assert np.isfinite(
        fitted.log_likelihood(QUERIES.repeat(50, 0), draws[:, :50].ravel())
    ).all()


def test_quantiles_never_cross(case, rng):
    q = np.sort(np.r_[1e-15, rng.random(300), 0.5, 0.5 + 1e-15, 1 - 1e-15])
    quantiles = case[1].predict_quantiles(rng.uniform(-0.5, 1.5, (40, 2)), q)
    assert np.isfinite(quantiles).all() and np.all(np.diff(quantiles) >= 0)


def test_a_pickle_is_plain_data(case):
    data = pickle.dumps(case[1])
    assert b"skkedd._conditional" not in data
    assert_array_equal(pickle.loads(data).predict(QUERIES), case[1].predict(QUERIES))


@pytest.mark.slow
def test_both_branches_are_found(rng):
    X = rng.random((800, 3))
    y = rng.choice([-1, 1], 800) * (1 + 2 * X[:, 0]) + rng.normal(0, 0.2, 800)
    fitted = ConditionalKernelDensity().fit(X, y)
    for x in 0.2, 0.8:
        density = fitted.distribution([x, 0.5, 0.5])
        assert_allclose(density.modes(level=0.95), [-1 - 2 * x, 1 + 2 * x], atol=0.25)
        assert abs(fitted.predict([[x, 0.5, 0.5]])) < 0.5
        slope = quad(lambda y, d=density: d.evaluate([y], 1)[0], 1, 1.5)[0]
        assert slope == pytest.approx(np.diff(density.evaluate([1, 1.5]))[0], abs=1e-6)


def test_an_exact_relation_is_learned(rng):
    X = pd.DataFrame({"a": rng.normal(size=300), "b": rng.choice(list("xyz"), 300)})
    y = 3 * X["a"] + X["b"].map({"x": 0, "y": 5, "z": -1})
    fitted = ConditionalKernelDensity().fit(X[:200], y[:200])
    assert_allclose(fitted.predict(X[200:]), y[200:], atol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["copies", "few sites", "small"])
def test_intervals_cover(rng, kind):
    def draw(n):
        X = rng.integers(5, size=(n, 2)) if kind == "few sites" else rng.random((n, 2))
        return X, X[:, 0] + rng.normal(size=n)

    shares = []
    for _ in range(12 if kind == "small" else 2):
        X, y = draw(40 if kind == "small" else 300)
        copies = rng.geometric(0.3 if kind == "copies" else 1, len(y))
        fitted = ConditionalKernelDensity().fit(X.repeat(copies, 0), y.repeat(copies))
        X, y = draw(1000)
        low, high = fitted.predict_interval(X).T
        shares.append(np.mean((low <= y) & (y <= high)))
    assert np.mean(shares) == pytest.approx(0.9, abs=0.04)


def test_an_unknown_value_widens_the_interval(rng):
    X = pd.DataFrame({"a": rng.normal(size=300), "b": rng.choice(list("xy"), 300)})
    y = X["a"] + 4 * (X["b"] == "x") + rng.normal(0, 0.1, 300)
    rows = pd.DataFrame({"a": [0, None, 0, 0], "b": ["x", "x", None, "new"]})
    widths = np.diff(ConditionalKernelDensity().fit(X, y).predict_interval(rows))[:, 0]
    assert_allclose(widths, 3.29 * np.array([0.1, 1, 2, 2]), rtol=0.3)
