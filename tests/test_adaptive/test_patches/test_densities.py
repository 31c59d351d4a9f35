"""The two densities, when neighbouring rows share a kernel."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import multivariate_normal

from skkedd import AdaptiveKernelDensity, KernelDensityDerivative, TabularKernelDensity

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("small_pilots")]

NORMALS = [
    multivariate_normal([0, 0, 0], [[1, 0.95, 0], [0.95, 1, 0], [0, 0, 1]]),
    multivariate_normal([6, 0, 5], [[1, -0.95, 0], [-0.95, 1, 0], [0, 0, 0.2]]),
]


def two_normals(n, seed=0):
    rng = np.random.default_rng(seed)
    return rng.permutation(np.vstack([each.rvs(n // 2, rng) for each in NORMALS]))


def survey(n, seed=0):
    rng = np.random.default_rng(seed)
    town = rng.integers(40, size=n)
    job = rng.choice(["none", "clerk", "nurse"], n)
    pay = np.where(job == "none", 0, rng.lognormal(town / 20, 0.2))
    visits = np.where(rng.random(n) < 0.1, np.nan, rng.poisson(10 + town / 4))
    towns = [f"t{k}" for k in town]
    return pd.DataFrame({"town": towns, "job": job, "pay": pay, "visits": visits})


X = two_normals(10_000)
NEW = two_normals(1000, 1)
TRUTH = np.log((NORMALS[0].pdf(NEW) + NORMALS[1].pdf(NEW)) / 2)


@pytest.fixture(scope="module")
def adaptive(small_pilots):
    return AdaptiveKernelDensity(max_components=100).fit(X)


@pytest.fixture(scope="module")
def tabular(small_pilots):
    return TabularKernelDensity(max_components=200).fit(survey(10_000))


def test_few_kernels_fit_as_well_as_one_on_every_row(adaptive):
    every = AdaptiveKernelDensity(max_components=None).fit(X)
    assert adaptive.n_components_ <= 100 and every.n_components_ == len(X)
    assert adaptive.score(NEW) / 1000 > every.score(NEW) / 1000 - 0.03
    assert np.mean(TRUTH - adaptive.score_samples(NEW)) < 0.1


def test_it_is_a_density_with_all_methods(adaptive):
    draws = adaptive.sample(20_000, random_state=0)
    for low, high in ([0, 0, -9], [1, 2, 9]), ([0, -np.inf, 0], [6, np.inf, 5]):
        share = np.all((low < draws) & (draws < high), axis=1).mean()
        assert adaptive.probability(low, high) == pytest.approx(share, abs=0.01)
    plane = adaptive.marginal([0, 2])
    grid = plane.grid(150)
    area = np.ptp(grid, axis=0).prod() / 149**2
    assert plane.evaluate(grid).sum() * area == pytest.approx(1, abs=0.002)
    steps = 1e-5 * np.eye(3)
    slopes = (adaptive.evaluate(X[0] + steps) - adaptive.evaluate(X[0] - steps)) / 2e-5
    assert_allclose(adaptive.gradient(X[:1])[0], slopes, atol=1e-7)
    line = adaptive.condition({0: 1.0, 2: 0.0})
    assert_allclose(line.ppf([0.16, 0.84]), [0.64, 1.26], atol=0.1)
    assert_allclose(adaptive.modes(level=0.95), [[0, 0, 0], [6, 0, 5]], atol=0.7)


def test_a_pickle_does_not_grow_with_the_rows(adaptive, tabular):
    more = AdaptiveKernelDensity(max_components=100).fit(two_normals(50_000))
    assert len(pickle.dumps(more)) < 1.1 * len(pickle.dumps(adaptive))
    for fitted, rows in (adaptive, NEW), (tabular, survey(50)):
        opened = pickle.loads(pickle.dumps(fitted))
        assert_array_equal(opened.score_samples(rows), fitted.score_samples(rows))


@pytest.mark.parametrize("kind", [AdaptiveKernelDensity, TabularKernelDensity])
def test_a_small_far_group_and_single_outliers_survive(kind, rng):
    far = np.array([[-30, 30, 0], [1e6, 0, 0], [5e5, 0, 0], [0, 0, 40]])
    group = far[0] + rng.normal(0, 0.3, (8, 3))
    fitted = kind(max_components=100).fit(np.vstack([X, group, far[1:]]))
    assert np.mean(TRUTH - fitted.score_samples(NEW)) < 0.25  # they blur nothing
    assert np.all(fitted.score_samples(far) > fitted.score_samples(-far) + 10)
    mass = fitted.probability([-45, 15, -np.inf], [-15, 45, np.inf])
    assert mass == pytest.approx(8e-4, rel=0.4)


def test_a_given_bandwidth_gives_about_the_plain_sum():
    plain = KernelDensityDerivative(bandwidth=0.6).fit(X).evaluate(NEW)
    options = {"transformation": None, "adaptivity": None, "covariance_type": "diag"}
    shared = AdaptiveKernelDensity(bandwidth=0.6, max_components=300, **options).fit(X)
    assert_allclose(shared.bandwidth_, 0.6)
    assert_allclose(shared.evaluate(NEW), plain, atol=0.01 * plain.max())


@pytest.mark.parametrize("d", [1, 2])
def test_bounds_hold_all_the_mass(d, rng):
    rows = rng.beta(1, 2, (5000, d))
    fitted = AdaptiveKernelDensity(bounds=(0, 1), max_components=40).fit(rows)
    middles = (np.indices((100,) * d).reshape(d, -1).T + 0.5) / 100
    values = fitted.evaluate(middles)
    assert fitted.n_components_ <= 40 and values.mean() == pytest.approx(1, abs=0.005)
    assert np.abs(values - np.prod(2 - 2 * middles, axis=1)).mean() < 0.12


@pytest.mark.parametrize("unit", [1, 0.37])
def test_weights_count(unit):
    weights = unit * np.select([X[:, 2] > 3, X[:, 1] > 0], [3, 1], 0)
    fitted = AdaptiveKernelDensity(max_components=60).fit(X, sample_weight=weights)
    expected = np.average(X, axis=0, weights=weights)
    assert_allclose(fitted.sample(50_000, 0).mean(axis=0), expected, atol=0.04)


def test_copies_of_rows_do_not_sharpen_the_kernels():
    once = AdaptiveKernelDensity(max_components=200).fit(X[:600])
    thrice = AdaptiveKernelDensity(max_components=200).fit(np.tile(X[:600], (3, 1)))
    assert thrice.score(NEW) / 1000 > once.score(NEW) / 1000 - 0.05


def test_the_workers_change_nothing(adaptive):
    threaded = AdaptiveKernelDensity(max_components=100, n_jobs=2).fit(X)
    assert_array_equal(threaded.score_samples(X), adaptive.score_samples(X))


def test_a_bad_row_outside_the_pilot_is_refused_by_name():
    frame = pd.DataFrame(X.copy(), columns=list("abc"))
    frame.loc[4321, "b"] = np.nan
    fitted = AdaptiveKernelDensity(max_components=20)
    with pytest.raises(ValueError, match=r"NaN.*column 'b'"):
        fitted.fit(frame)
    with pytest.raises(ValueError, match="outside bounds"):
        fitted.set_params(bounds=(X.min() + 1e-9, None)).fit(X)
    assert not hasattr(fitted, "n_features_in_")


@pytest.mark.parametrize("bad", [1, 2.5, True, "all"])
def test_a_bad_limit_is_refused(bad):
    with pytest.raises(ValueError, match="max_components must be"):
        TabularKernelDensity(max_components=bad).fit(X[:20])


def test_a_mixed_table_fits_as_well_as_with_every_row(tabular):
    every = TabularKernelDensity(max_components=None).fit(survey(10_000))
    new = survey(300, 1)
    assert tabular.n_components_ <= 200
    assert tabular.column_types_ == every.column_types_
    assert np.mean(tabular.score_samples(new) - every.score_samples(new)) > -0.03


def test_a_mixed_table_sums_to_one_and_draws_like_its_rows(tabular):
    cells = pd.MultiIndex.from_product([[f"t{k}" for k in range(40)], range(45)])
    cells = cells.to_frame(index=False, name=["town", "visits"])
    chances = np.exp(tabular.marginal(["town", "visits"]).score_samples(cells))
    assert chances.sum() == pytest.approx(1, abs=0.005)
    draws = tabular.sample(20_000, random_state=0)
    assert_allclose(draws["town"].value_counts() / 20_000, 1 / 40, atol=0.007)
    assert np.mean((draws["pay"] == 0) == (draws["job"] == "none")) > 0.99
    pay = tabular.condition({"town": "t20", "job": "clerk"}).marginal("pay")
    assert pay.ppf(0.5) == pytest.approx(np.e, rel=0.1)


@pytest.mark.parametrize("library", [pd.DataFrame, pl.DataFrame])
def test_a_rare_category_survives(library, rng):
    x = rng.normal(size=20_000)
    labels = np.where(x > 0, "high", "low").astype(object)
    labels[[11, 222, 3333]] = "rare"
    x[[11, 222, 3333]] = 2.0, 2.1, 2.2
    frame = library({"label": labels.tolist(), "x": x})
    fitted = TabularKernelDensity(max_components=50).fit(frame)
    chance = np.exp(
        fitted.marginal("label").score_samples(library({"label": ["rare"]}))
    )
    assert chance == pytest.approx(3 / 20_000, rel=0.3)
    assert fitted.condition({"label": "rare"}).ppf(0.5) == pytest.approx(2.1, abs=0.3)
    assert isinstance(fitted.sample(2), library)


def test_categories_alone_get_their_shares(rng):
    table = rng.dirichlet(np.ones(12)).reshape(3, 4)
    cells = np.indices((3, 4)).reshape(2, -1).T
    fitted = TabularKernelDensity(max_components=50)
    fitted.fit(rng.choice(cells, 20_000, p=table.ravel()))
    assert_allclose(np.exp(fitted.score_samples(cells)), table.ravel(), atol=0.01)


def test_auto_keeps_every_row_where_rows_come_in_near_pairs(monkeypatch, rng):
    monkeypatch.setattr("skkedd._adaptive.patches.large_table._MOST_SINGLE_ROWS", 100)
    monkeypatch.setattr("skkedd._adaptive.patches.large_table._MOST_ENTRIES", 1)
    apart = rng.normal(size=(500, 3))
    close = np.repeat(apart[:100], 5, axis=0) + rng.normal(0, 0.01, (500, 3))
    assert AdaptiveKernelDensity().fit(apart).n_components_ <= 16
    assert AdaptiveKernelDensity().fit(close).n_components_ == 500
    assert AdaptiveKernelDensity(bandwidth=0.3).fit(apart).n_components_ == 500
