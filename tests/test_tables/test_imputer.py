import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from sklearn.impute import SimpleImputer

from skkedd import BandwidthWarning, KernelDensityImputer

COVARIANCE = np.array([[1, 0.8, 0.4], [0.8, 1, 0.3], [0.4, 0.3, 1]])


def hidden(table, share=1 / 6):
    is_hidden = np.random.default_rng(1).random(table.shape) < share
    if isinstance(table, pd.DataFrame):
        return table.mask(is_hidden)
    return np.where(is_hidden, np.nan, table)


def people(n=300):
    rng = np.random.default_rng(0)
    age = rng.integers(5, 70, n)
    born = pd.Timestamp("2025-01-01") - pd.to_timedelta(365 * age, "D")
    frame = pd.DataFrame(
        {
            "age": pd.array(age, "Int64"),
            "role": np.where(age < 18, "pupil", "adult").astype(object),
            "pay": np.where(age < 18, 0, age * rng.lognormal(6, 0.2, n)).astype("f4"),
            "visits": rng.poisson(age / 20).astype(float),
            "group": pd.Categorical(np.array(["x", "y", "z"])[age // 25]),
            "votes": pd.array(age >= 18, "boolean"),
            "born": born,
            "seen": (born + pd.to_timedelta(rng.random(n), "D")).tz_localize(
                "Etc/GMT-9"
            ),
        }
    )
    return frame.set_axis(rng.permutation(n) // 2)


def test_the_mean_is_that_of_a_normal_conditional(rng):
    X = rng.multivariate_normal(np.zeros(3), COVARIANCE, 1500)
    imputer = KernelDensityImputer().fit(hidden(X))
    known = rng.multivariate_normal(np.zeros(2), COVARIANCE[1:, 1:], 200)
    filled = imputer.transform(np.c_[np.full(200, np.nan), known])
    expected = known @ np.linalg.solve(COVARIANCE[1:, 1:], COVARIANCE[1:, 0])
    assert np.std(filled[:, 0] - expected) < 0.1
    assert_allclose(imputer.transform([[np.nan] * 3]), [np.zeros(3)], atol=0.1)


@pytest.mark.slow
def test_the_mean_follows_a_curve_and_a_skewed_column(rng):
    at = np.array([-1.5, 0, 1.5])
    filled = []
    for _ in range(4):  # One sample's own mean near 1.5 is often off by a tenth.
        x = rng.uniform(-2, 2, 1500)
        X = np.c_[x, np.exp(x**2 / 2 + rng.normal(0, 0.5, 1500))]
        imputer = KernelDensityImputer().fit(X)
        filled.append(imputer.transform(np.c_[at, np.full(3, np.nan)])[:, 1])
    assert_allclose(np.mean(filled, axis=0), np.exp(at**2 / 2 + 0.125), rtol=0.12)


@pytest.mark.slow
def test_draws_keep_the_covariance(rng):
    X = rng.multivariate_normal(np.zeros(3), COVARIANCE, 2000)
    imputer = KernelDensityImputer(strategy="draw", random_state=0)
    filled = imputer.fit_transform(hidden(X, 0.4))
    assert_allclose(np.cov(filled.T), np.cov(X.T), atol=0.08)  # 3 standard errors
    assert_array_equal(imputer.transform(hidden(X, 0.4)), filled)


@pytest.mark.parametrize("strategy", ["mean", "draw"])
def test_no_row_is_filled_from_its_own_kernel(rng, strategy):
    """The kernels of the rows that lack a value sit at mere guesses of it."""
    X = rng.normal(size=(200, 2)).cumsum(axis=1)
    X[::4, 0] = np.nan
    imputer = KernelDensityImputer(strategy=strategy, random_state=0).fit(X)
    expected = imputer.transform(X)
    spoilt = pickle.loads(pickle.dumps(imputer))
    estimate = spoilt._filler.estimate
    slot = estimate.number_slots[0]
    estimate.parts[0].numbers.points.X[np.isnan(estimate.rows.X[:, slot]), slot] += 9
    assert_allclose(spoilt.transform(X), expected, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("strategy", ["mean", "draw"])
def test_a_frame_comes_back_as_it_was_but_for_its_gaps(strategy):
    truth = people()
    gappy = hidden(truth)
    before = gappy.copy()
    imputer = KernelDensityImputer(strategy=strategy, random_state=0)
    filled = imputer.fit_transform(gappy)
    assert_frame_equal(gappy, before)
    assert_frame_equal(filled.mask(gappy.isna().to_numpy()), gappy)
    assert filled.notna().all(axis=None)
    assert (filled["visits"] % 1 == 0).all() and filled[
        ["pay", "visits"]
    ].min().min() == 0
    assert (filled["born"].dt.normalize() == filled["born"]).all()
    assert np.mean((filled["role"] == truth["role"])[gappy["role"].isna()]) > 0.9
    assert (filled["seen"] - truth["seen"]).abs().mean() < pd.Timedelta(200, "D")
    opened = pickle.loads(pickle.dumps(imputer))
    assert_frame_equal(opened.transform(gappy), filled)


@pytest.mark.slow
@pytest.mark.parametrize("convert", [pl.from_pandas, pa.Table.from_pandas])
def test_other_libraries_get_the_same_fills(convert):
    gappy = hidden(people(120)).reset_index(drop=True)
    expected = KernelDensityImputer().fit_transform(gappy)
    filled = KernelDensityImputer().fit_transform(convert(gappy))
    assert filled.schema == convert(gappy).schema
    found = filled.to_pandas()
    for name in gappy:
        assert found[name].tolist() == expected[name].tolist()


def test_a_single_row_whose_dtypes_say_nothing():
    frame = people()[["age", "role", "group", "born"]]
    row = pd.DataFrame({"age": [9], "role": np.nan, "group": [None], "born": np.nan})
    row["group"] = row["group"].astype("category")
    filled = KernelDensityImputer().fit(frame).transform(row).iloc[0]
    assert (filled["role"], filled["group"]) == ("pupil", "x")
    assert abs(filled["born"].year - 2016) <= 1


def test_bounds_hold_and_categories_are_labels(rng):
    x = rng.uniform(size=300)
    X = np.c_[
        x, np.sqrt(x) * 0.9 + rng.uniform(0, 0.1, 300), rng.choice([1, 9, 1, 9, 5], 300)
    ]
    options = {"bounds": {1: (0, 1)}, "column_types": {2: "categorical"}}
    far = np.c_[np.linspace(0, 9, 50), np.full((50, 2), np.nan)]
    for strategy in "draw", "mean":
        imputer = KernelDensityImputer(strategy=strategy, **options)
        filled = imputer.fit(X).transform(far)
        assert filled[:, 1].min() >= 0 and filled[:, 1].max() <= 1
    assert np.isin(filled[:, 2], [1, 9]).mean() > 0.8


def test_an_empty_column_is_dropped_as_by_scikit_learn(rng):
    frame = hidden(pd.DataFrame(rng.normal(size=(60, 3)), columns=list("abc")))
    frame["b"] = np.nan
    imputer = KernelDensityImputer().fit(frame)
    with pytest.warns(BandwidthWarning, match=r"without any observed values: \['b'\]"):
        assert imputer.transform(frame).columns.tolist() == ["a", "c"]
    expected = SimpleImputer().fit(frame).get_feature_names_out()
    assert_array_equal(imputer.get_feature_names_out(), expected)


def test_a_large_table_keeps_the_few_values_of_a_column(rng, monkeypatch):
    monkeypatch.setattr("skkedd._tables.imputer._MOST_ROWS", 100)
    x = rng.normal(size=3000)
    X = np.c_[
        x, np.where(np.arange(3000) % 100, np.nan, 2 * x + rng.normal(0, 0.1, 3000))
    ]
    filled = KernelDensityImputer().fit_transform(X)
    assert np.corrcoef(filled.T)[0, 1] > 0.9


@pytest.mark.slow
def test_workers_change_nothing_and_a_bad_strategy_is_refused():
    gappy = hidden(people(100))
    expected = KernelDensityImputer().fit_transform(gappy)
    assert_frame_equal(KernelDensityImputer(n_jobs=2).fit_transform(gappy), expected)
    with pytest.raises(ValueError, match="strategy"):
        KernelDensityImputer(strategy="median").fit(gappy)
