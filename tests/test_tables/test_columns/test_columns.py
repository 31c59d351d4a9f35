"""The types of columns, and what becomes of each in scores and draws."""

import datetime
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.compose import make_column_transformer
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from skkedd import (
    AdaptiveKernelDensity,
    BandwidthWarning,
    KernelDensityDerivative,
    TabularKernelDensity,
)

TYPES = {
    "job": "categorical",
    "age": "integer",
    "pay": "continuous",
    "children": "categorical",
    "insured": "categorical",
    "grade": "categorical",
    "hired": "integer",
    "seen": "continuous",
    "commute": "continuous",
    "height": "continuous",
    "visits": "integer",
    "year": "categorical",
}


def staff(n=300, seed=0):
    rng = np.random.default_rng(seed)
    job = rng.choice(["none", "clerk", "nurse"], n)
    age = rng.integers(18, 70, n)
    start = pd.Timestamp("2020-01-01")
    frame = pd.DataFrame(
        {
            "job": job,
            "age": age.astype("int8"),
            "pay": np.where(job == "none", 0, age * rng.lognormal(6, 0.3, n)),
            "children": rng.poisson(1, n),
            "insured": rng.random(n) < 0.3,
            "grade": pd.Categorical(rng.choice(list("cab"), n), list("cbaz"), True),
            "hired": start + pd.to_timedelta(rng.integers(900, size=n), "D"),
            "seen": start.tz_localize("Europe/Paris")
            + pd.to_timedelta(rng.integers(10**10, size=n), "ms"),
            "commute": pd.to_timedelta(rng.exponential(1800, n).round(3), "s"),
            "height": rng.normal(1.7, 0.1, n).round(2).astype("float32"),
            "visits": pd.array(rng.negative_binomial(2, 0.2, n), "Int64"),
            "year": 2024,
        }
    )
    for k, name in enumerate(["job", "pay", "grade", "hired", "commute", "visits"]):
        frame.loc[k::11, name] = None
    return frame


STAFF = staff()


@pytest.fixture(scope="module")
def density():
    return TabularKernelDensity().fit(STAFF)


def test_types_and_point_masses_are_reported(density):
    assert density.column_types_ == TYPES
    assert {k: v.tolist() for k, v in density.point_masses_.items()} == {"pay": [0]}


def without_unused_levels(frame):
    return frame.assign(grade=frame["grade"].cat.remove_unused_categories())


def test_draws_look_like_the_data(density):
    draws = density.sample(5000, random_state=0)
    assert draws.dtypes.equals(without_unused_levels(STAFF).dtypes)
    assert draws.notna().all(axis=None)
    assert (draws[["pay", "visits", "age"]] >= 0).all(axis=None)
    assert draws["commute"].min() >= pd.Timedelta(0)
    assert (draws["hired"] == draws["hired"].dt.normalize()).all()
    assert_allclose(draws["height"], draws["height"].round(2))
    assert abs(draws["seen"].mean() - STAFF["seen"].mean()) < pd.Timedelta(days=3)
    zeros = np.mean(STAFF["pay"].dropna() == 0)
    assert np.mean(draws["pay"] == 0) == pytest.approx(zeros, abs=0.03)
    assert np.mean((draws["pay"] == 0) == (draws["job"] == "none")) > 0.95
    assert draws.equals(density.sample(5000, random_state=0))
    assert density.sample(0).dtypes.equals(draws.dtypes)


@pytest.mark.slow
@pytest.mark.parametrize(
    "convert",
    [
        pl.from_pandas,
        pa.Table.from_pandas,
        lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
        lambda frame: frame.convert_dtypes(),
        lambda frame: frame.astype(object).astype({"height": "float32"}),
    ],
    ids=["polars", "pyarrow", "pandas on arrow", "nullable", "objects"],
)
def test_every_library_gives_the_same_fit_and_its_own_draws(convert, density):
    # A copy, as pandas 3.0 overwrites NaT on its way to arrow.
    frame = convert(without_unused_levels(STAFF).copy())
    other = pickle.loads(pickle.dumps(TabularKernelDensity().fit(frame)))
    assert_allclose(other.score_samples(frame), density.score_samples(STAFF))
    assert_allclose(other.score_samples(STAFF), density.score_samples(frame))
    draws = other.sample(50, random_state=0)
    assert type(draws) is type(frame)
    if isinstance(frame, pd.DataFrame):
        assert draws.dtypes.equals(frame.dtypes)
    else:
        assert draws.schema == frame.schema
    expected = density.score_samples(density.sample(50, random_state=0))
    assert_allclose(other.score_samples(draws), expected, rtol=1e-6)


@pytest.mark.parametrize("dtype", [float, np.float32, np.uint8, str, object])
def test_an_array_gives_an_array(dtype, rng):
    X = np.c_[rng.poisson(20, 200), rng.integers(2, size=200)].astype(dtype)
    fitted = TabularKernelDensity().fit(X)
    draws = fitted.sample(20, random_state=0)
    assert draws.dtype == X.dtype and draws.shape == (20, 2)
    assert fitted.column_types_[1] == "categorical"
    assert fitted.score_samples(draws).min() > -12


def test_lists_masks_and_plain_dates(rng):
    day = datetime.date(2024, 1, 1)
    steps = rng.integers(40, size=100).tolist()
    rows = [["ab"[k % 2], k / 7, day + datetime.timedelta(k)] for k in steps]
    drawn = TabularKernelDensity().fit(rows).sample(1, random_state=0)[0]
    assert list(map(type, drawn)) == [str, float, datetime.date]
    X = np.ma.masked_greater(rng.normal(size=(100, 2)), 1.5)
    fitted = TabularKernelDensity().fit(X)
    assert_array_equal(fitted.score_samples(X), fitted.score_samples(X.filled(np.nan)))


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("job", "pilot"),
        ("grade", "z"),
        ("children", 40),
        ("year", 2025),
        ("pay", -5.0),
        ("pay", 1e300),
        ("pay", np.inf),
        ("visits", 2.5),
        ("visits", -1),
        ("hired", pd.Timestamp("1900-01-01")),
    ],
)
def test_a_value_that_was_never_seen_scores_low_but_finite(name, value, density):
    rows = STAFF.dropna()[:50]
    scores = density.score_samples(rows.assign(**{name: value}))
    assert np.isfinite(scores).all()
    # The density of a pay cannot be compared with the probability of no pay.
    assert np.median(scores - density.score_samples(rows)) < -3


@pytest.mark.slow
def test_thousands_of_categories(rng):
    shop = rng.integers(3000, size=9000)
    price = np.sin(shop) + 0.05 * rng.normal(size=9000)
    frame = pd.DataFrame({"shop": shop.astype(str), "price": price})
    fitted = TabularKernelDensity().fit(frame)
    assert len(pickle.dumps(fitted)) < 100 * len(frame)
    draws = fitted.sample(2000, random_state=0)
    assert np.corrcoef(np.sin(draws["shop"].astype(int)), draws["price"])[0, 1] > 0.8


@pytest.mark.parametrize(
    "convert", [pd.DataFrame, pl.from_pandas, pa.Table.from_pandas]
)
def test_identifiers_free_text_and_empty_columns_are_ignored(convert, rng):
    frame = pd.DataFrame({"x": rng.normal(size=200), "key": rng.permutation(400)[:200]})
    frame["note"] = [f"note {k}" if k % 3 else "nothing" for k in range(200)]
    frame["blank"] = np.nan
    with pytest.warns(BandwidthWarning, match="'key'.*'note'") as caught:
        fitted = TabularKernelDensity().fit(convert(frame))
    assert len(caught) == 1
    draws = fitted.sample(10, random_state=0)
    draws = draws if isinstance(draws, pd.DataFrame) else draws.to_pandas()
    assert draws.drop(columns="x").isna().all(axis=None)
    alone = TabularKernelDensity().fit(frame[["x"]]).score_samples(frame[["x"]])
    assert_allclose(fitted.score_samples(frame.assign(key="new")), alone)


def test_column_types_overrule_the_data(rng):
    frame = pd.DataFrame({"key": np.arange(100), "stars": rng.integers(1, 6, 100)})
    frame["zip"] = rng.integers(1000, 1030, 100)
    frame["tags"] = [[]] * 100
    asked = {"key": "integer", 1: "continuous", "zip": "categorical", -1: "ignored"}
    fitted = TabularKernelDensity(column_types=asked).fit(frame)
    assert list(fitted.column_types_.values()) == list(asked.values())
    assert fitted.sample(200, random_state=0)["zip"].isin(frame["zip"]).all()


def test_given_bounds_hold(rng):
    frame = pd.DataFrame(
        {"share": rng.beta(1, 0.7, 400), "mark": rng.integers(5, 31, 400)}
    )
    frame["day"] = pd.Timestamp("2024-01-01") + pd.to_timedelta(frame["mark"] - 5, "D")
    bounds = {"share": (0, 1), 1: (5, 30), "day": (pd.Timestamp("2024-01-01"), None)}
    fitted = TabularKernelDensity(bounds=bounds).fit(frame)
    draws = fitted.sample(5000, random_state=0)
    assert draws["share"].between(0, 1).all() and draws["mark"].between(5, 30).all()
    assert draws["day"].min() == pd.Timestamp("2024-01-01")
    assert (fitted.score_samples(frame.assign(mark=31)) == -np.inf).all()
    assert np.isfinite(fitted.score_samples(frame.assign(share=1.0))).all()


@pytest.mark.parametrize(
    ("parameters", "change", "message"),
    [
        ({"column_types": {"job": "text"}}, {}, "'job'.*'continuous'"),
        ({"column_types": {"job": "continuous"}}, {}, "'job'.*text"),
        ({"column_types": {"pay": "integer"}}, {}, "'pay'.*whole"),
        ({"column_types": {"wage": "integer"}}, {}, "'wage'.*'pay'"),
        ({"column_types": {"job": "ignored", 0: "categorical"}}, {}, "'job'.*two"),
        ({"column_types": ["job"]}, {}, "dict"),
        ({"column_types": dict.fromkeys(TYPES, "ignored")}, {}, "No column"),
        ({"bounds": {"age": (30, None)}}, {}, "'age'.*from 18.*outside"),
        ({"bounds": {"age": (9, 1)}}, {}, "'age'.*low < high"),
        ({"bounds": {"hired": (0, None)}}, {}, "'hired'.*dates"),
        ({"bounds": {"job": (0, 1)}}, {}, "'job'"),
        ({"bounds": [(0, 1), None]}, {}, "each of 12"),
        ({}, {"job": [["a"]] * len(STAFF)}, "nested.*'job'"),
        ({}, {"pay": 1j}, "Complex.*'pay'"),
    ],
)
def test_bad_input_names_the_column_and_leaves_no_fit(parameters, change, message):
    estimator = TabularKernelDensity(**parameters)
    with pytest.raises((TypeError, ValueError), match=message):
        estimator.fit(STAFF.assign(**change))
    assert vars(estimator) == vars(TabularKernelDensity(**parameters))


def test_a_nested_dtype_is_refused():
    with pytest.raises(TypeError, match=r"nested.*'b'"):
        TabularKernelDensity().fit(pl.DataFrame({"a": [1, 2], "b": [[1], [2]]}))


@pytest.mark.parametrize(
    ("name", "value"), [("pay", "high"), ("children", "2"), ("hired", 3.0)]
)
def test_a_query_of_another_kind_is_refused(name, value, density):
    with pytest.raises(ValueError, match=f"'{name}'.*the fit saw"):
        density.score_samples(STAFF.assign(**{name: value}))


@pytest.mark.slow
def test_neither_order_nor_units_nor_weights_for_repeats_matter(density, rng):
    expected = density.score_samples(STAFF)
    moved = STAFF[STAFF.columns[::-1]].assign(pay=STAFF["pay"] * 1024)
    scores = (
        TabularKernelDensity()
        .fit(moved.sample(frac=1, random_state=0))
        .score_samples(moved)
    )
    assert_allclose(scores + np.log(1024) * (STAFF["pay"] > 0), expected, atol=1e-6)

    counts = rng.integers(3, size=len(STAFF))
    weighted = TabularKernelDensity().fit(STAFF, sample_weight=counts)
    repeated = TabularKernelDensity().fit(STAFF.loc[STAFF.index.repeat(counts)])
    assert_allclose(weighted.score_samples(STAFF), repeated.score_samples(STAFF))


@pytest.mark.slow
def test_weights_shape_the_estimate(rng):
    cells = pd.DataFrame({"a": list("xxyy"), "b": list("uvuv")})
    counts = np.array([40_000, 10_000, 500, 49_500])
    fitted = TabularKernelDensity().fit(cells, sample_weight=counts)
    assert_allclose(np.exp(fitted.score_samples(cells)), counts / 1e5, atol=2e-3)
    x = rng.uniform(-4, 4, (3000, 1))
    fitted.fit(x, sample_weight=np.exp(-(x[:, 0] ** 2) / 2))
    assert fitted.sample(5000, random_state=0).std() == pytest.approx(1, abs=0.07)


@pytest.mark.slow
def test_pipelines_searches_and_workers(capsys):
    chosen = make_column_transformer(
        ("passthrough", ["job", "pay"]), verbose_feature_names_out=False
    )
    pipeline = make_pipeline(
        chosen.set_output(transform="pandas"), TabularKernelDensity()
    )
    grid = {"tabularkerneldensity__column_types": [{"pay": "categorical"}, "auto"]}
    search = GridSearchCV(pipeline, grid, cv=2, error_score="raise").fit(STAFF)
    assert np.isfinite(search.cv_results_["mean_test_score"]).all()

    many = staff(9000)[["job", "pay"]]
    threaded = TabularKernelDensity(n_jobs=2, verbose=1).fit(STAFF[["job", "pay"]])
    serial = TabularKernelDensity().fit(STAFF[["job", "pay"]])
    assert_array_equal(threaded.score_samples(many), serial.score_samples(many))
    assert "step 4 of 4" in capsys.readouterr().out


@pytest.mark.parametrize("kind", [AdaptiveKernelDensity, KernelDensityDerivative])
def test_the_other_densities_point_here(kind):
    for name in "job", "pay", "hired":
        with pytest.raises(ValueError, match="TabularKernelDensity"):
            kind().fit(STAFF[[name]])
    for columns in ["insured"], ["pay"], ["height", "insured"]:
        with pytest.warns(BandwidthWarning, match="TabularKernelDensity"):
            kind().fit(STAFF[columns].dropna())


@pytest.mark.slow
def test_many_unrelated_categories_are_not_learnt_by_heart(rng):
    X, fresh = rng.integers(3, size=(2, 400, 100))
    scores = TabularKernelDensity().fit(X).score_samples(fresh)
    assert scores.mean() > 100 * np.log(1 / 3) - 2


def test_one_column_takes_a_flat_query():
    fitted = TabularKernelDensity().fit(STAFF[["job"]])
    expected = fitted.score_samples(STAFF[["job"]])
    assert_array_equal(fitted.score_samples(STAFF["job"]), expected)
    assert_array_equal(fitted.score_samples(STAFF["job"].tolist()), expected)
