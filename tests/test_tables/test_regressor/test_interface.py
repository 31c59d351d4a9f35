import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skkedd import BandwidthWarning, ConditionalKernelDensity, likelihood_scorer
from skkedd.plotting import DensityDerivativeDisplay


def table(n, seed=0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(
        {
            "size": rng.lognormal(size=n),
            "kind": rng.choice(["flat", "house", "barn"], n),
            "sold": pd.Timestamp("2020")
            + pd.to_timedelta(rng.integers(999, size=n), "D"),
            "noise": rng.normal(size=n),
        }
    )
    y = np.log(X["size"]) + 2 * (X["kind"] == "house") + rng.normal(0, 0.3, n)
    return X.mask(rng.random(X.shape) < 0.05), y.to_numpy()


X, Y = table(150)


@pytest.fixture(scope="module")
def fitted():
    return ConditionalKernelDensity().fit(X, Y)


def test_a_frame_works_as_it_comes(fitted):
    assert fitted.score(X, Y) > 0.8
    assert fitted.relevance_[:2].sum() > 0.95
    assert list(fitted.column_types_.values())[:2] == ["continuous", "categorical"]
    other = pl.from_pandas(X)
    assert_allclose(
        ConditionalKernelDensity().fit(other, Y).predict(other), fitted.predict(X)
    )


def test_orders_and_units_change_nothing(fitted):
    moved = X.assign(size=1e9 * X["size"] + 5).iloc[::-1, ::-1]
    found = ConditionalKernelDensity().fit(moved, 1e-6 * Y[::-1])
    assert_allclose(1e6 * found.predict(moved)[::-1], fitted.predict(X), atol=1e-4)
    assert_allclose(found.relevance_[::-1], fitted.relevance_, atol=0.05)


def test_counts_are_repeated_rows(rng):
    counts = rng.integers(3, size=150)
    rows = np.arange(150).repeat(counts)
    weighted = ConditionalKernelDensity().fit(X, Y, counts)
    repeated = ConditionalKernelDensity().fit(X.iloc[rows], Y[rows])
    with np.errstate(all="raise", under="ignore"):
        assert_allclose(weighted.predict(X.iloc[rows]), repeated.predict(X.iloc[rows]))


@pytest.mark.slow
def test_relative_weights_tilt_the_distribution(rng):
    y = rng.normal(size=600)
    weights = np.exp(y / 2)  # which moves the mean of a standard normal to 1/2
    found = ConditionalKernelDensity().fit(rng.random((600, 1)), y, weights)
    assert found.predict([[0.5]])[0] == pytest.approx(0.5, abs=0.15)


def test_every_form_of_a_row(fitted):
    row = X.dropna()[:1]
    expected = fitted.predict_quantiles(row, 0.3)[0]
    for form in row, row.iloc[0], row.iloc[0].to_dict(), row.iloc[0].tolist():
        assert_allclose(fitted.distribution(form).ppf(0.3), expected, atol=1e-6)
    DensityDerivativeDisplay.from_estimator(fitted.distribution(row))
    for bad, match in (X[:2], "one row"), ({"size": 1}, "lacks"), ([1], "had 4"):
        with pytest.raises(ValueError, match=match):
            fitted.distribution(bad)


def test_a_far_row_warns_and_stays_finite(fitted):
    rows = X[:3].assign(size=[1e4, 1e300, -1e300], noise=1e9)
    with pytest.warns(BandwidthWarning, match="'size' of X, 3 of 3"):
        assert np.isfinite(fitted.predict_interval(rows)).all()


def test_a_running_number_is_no_identifier(rng):
    steps = np.arange(100)[:, None]
    y = np.sin(steps[:, 0] / 10) + rng.normal(0, 0.1, 100)
    assert ConditionalKernelDensity().fit(steps, y).score(steps, y) > 0.95


def test_numbers_that_are_called_categories_have_no_order(rng):
    codes = rng.integers(30, size=(300, 1))
    y = rng.normal(size=30)[codes[:, 0]] + rng.normal(0, 0.1, 300)
    found = ConditionalKernelDensity(column_types={0: "categorical"}).fit(codes, y)
    assert found.predict([[-5], [7.5], [99]]) == pytest.approx(y.mean(), abs=0.2)


@pytest.mark.parametrize("n", [1, 2, 5, 30])
@pytest.mark.parametrize("is_constant", ["X", "y", ""])
def test_tiny_and_constant_data(rng, n, is_constant):
    X = np.ones((n, 2)) if is_constant == "X" else rng.random((n, 2))
    y = np.full(n, 2.5) if is_constant == "y" else rng.normal(size=n)
    found = ConditionalKernelDensity().fit(X, y)
    assert np.all(np.abs(found.predict(X) - y.mean()) <= np.ptp(y) + 1e-12)
    assert np.isfinite(found.log_likelihood(X, y + 1)).all()
    assert np.isfinite(found.distribution(X[0]).sample(3)).all()


@pytest.mark.parametrize(
    ("options", "y", "match"),
    [
        ({}, Y[1:], "one value per row"),
        ({}, np.append(Y[1:], np.nan), "missing values"),
        ({}, Y.astype(str), "text in y"),
        ({"bounds": (0, None)}, Y, "outside its bounds"),
        ({"bounds": 3}, Y, "bounds of y"),
        ({"column_types": {"area": "ignored"}}, Y, "'size', 'kind'"),
    ],
)
def test_bad_input_leaves_the_fit_as_it_was(options, y, match):
    found = ConditionalKernelDensity().fit(X[:20], Y[:20])
    expected = found.predict(X[:20])
    with pytest.raises(ValueError, match=match):
        found.set_params(**options).fit(X, y)
    assert_array_equal(found.predict(X[:20]), expected)


def test_the_scorer_in_a_search(fitted):
    grid = {"conditionalkerneldensity__column_types": [{"kind": "ignored"}, {}]}
    pipeline = make_pipeline(FunctionTransformer(), ConditionalKernelDensity())
    rows = X.assign(size=X["size"].clip(upper=4))
    search = GridSearchCV(pipeline, grid, scoring=likelihood_scorer, cv=2).fit(rows, Y)
    assert search.best_index_ == 1
    expected = np.average(fitted.log_likelihood(X, Y), weights=np.arange(150))
    assert likelihood_scorer(fitted, X, Y, np.arange(150)) == pytest.approx(expected)
    with pytest.raises(TypeError, match="needs a ConditionalKernelDensity"):
        likelihood_scorer(FunctionTransformer(), X, Y)
