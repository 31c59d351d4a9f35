"""Tables on which a simple rule goes wrong, each with its known answer."""

import io
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.impute import SimpleImputer
from sklearn.linear_model import Ridge
from sklearn.model_selection import GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import TargetEncoder

from skkedd import (
    ConditionalKernelDensity,
    DataWarning,
    KernelDensityClassifier,
    KernelDensityFeatures,
    KernelDensityImputer,
    KernelOutlierDetector,
    ModeClustering,
    TabularKernelDensity,
    two_sample_test,
)


@pytest.mark.slow
@pytest.mark.parametrize("as_text", [False, True])
def test_many_levels_inform_as_a_target_encoder_does(as_text, rng):
    levels = rng.integers(0, 400, 5000)
    y = rng.normal(size=400)[levels] + rng.normal(0, 0.3, 5000)
    X = pd.DataFrame({"k": np.char.add("k", levels.astype(str)) if as_text else levels})
    options = {"column_types": {"k": "categorical"}}
    peer = make_pipeline(TargetEncoder(), Ridge()).fit(X[:4000], y[:4000])
    regressor = ConditionalKernelDensity(**options).fit(X[:4000], y[:4000])
    assert regressor.score(X[4000:], y[4000:]) > peer.score(X[4000:], y[4000:]) - 0.01
    low, high = regressor.predict_interval(X[4000:]).T
    assert np.mean((low < y[4000:]) & (y[4000:] < high)) == pytest.approx(0.9, abs=0.03)
    classifier = KernelDensityClassifier(**options).fit(X[:4000], y[:4000] > 0)
    of_peer = np.mean((peer.predict(X[4000:]) > 0) == (y[4000:] > 0))
    assert classifier.score(X[4000:], y[4000:] > 0) > of_peer - 0.02


def test_floats_that_differ_in_the_last_bit_are_equal(rng):
    for most in 8, 30:
        k = rng.integers(0, most, (500, 1))
        assert two_sample_test(k / 10, k * 0.1, n_resamples=99).pvalue == 1
        clean = TabularKernelDensity().fit(np.r_[k / 10, k / 10])
        noisy = TabularKernelDensity().fit(np.r_[k / 10, k * 0.1])
        assert_allclose(noisy.score_samples(k * 0.1), clean.score_samples(k / 10))


def test_labels_that_differ_in_case_are_different(rng):
    upper = rng.choice(["AA", "BB"], (200, 1))
    lower = np.char.replace(upper, "AA", "aa")
    for pair in (upper, lower), (lower, upper):
        assert two_sample_test(*pair, n_resamples=99).pvalue == 0.01
    detector = KernelOutlierDetector(novelty=True).fit(upper)
    with pytest.warns(DataWarning, match="'aa' counts as a new label.*'AA'"):
        assert detector.predict([["aa"]]) == -1


def test_a_count_that_another_column_follows_is_a_time(rng):
    frame = pd.DataFrame({"year": np.arange(1800, 2000), "x": rng.normal(size=200)})
    with pytest.warns(DataWarning, match="'year' .an identifier"):
        TabularKernelDensity().fit(frame)
    frame["x"] += frame["year"] / 10
    assert TabularKernelDensity().fit(frame).column_types_["year"] == "integer"


@pytest.mark.parametrize("mark", [";", "\t"])
def test_a_wrong_separator_is_named(mark, rng):
    text = pd.DataFrame(rng.normal(size=(30, 2))).to_csv(sep=mark, index=False)
    with pytest.raises(ValueError, match="separator"):
        TabularKernelDensity().fit(pd.read_csv(io.StringIO(text)))


def test_the_imputer_follows_a_relation_past_the_data(rng):
    for x in rng.uniform(1, 10, 300), rng.integers(1, 6, 300):
        imputer = KernelDensityImputer().fit(np.c_[x, 3 * x + 1])
        assert 0.5 < imputer.transform([[0, np.nan]])[0, 1] < 4.5


def test_the_imputer_follows_a_season(rng):
    y = 20 * np.sin(np.arange(1000) / 8)
    X = np.c_[np.arange(1000), np.where(rng.random(1000) < 0.1, np.nan, y)]
    errors = (KernelDensityImputer().fit_transform(X)[:, 1] - y)[np.isnan(X[:, 1])]
    assert np.sqrt(np.mean(errors**2)) < 2.5


@pytest.mark.slow
def test_a_mean_includes_rare_far_values(rng):
    X = rng.normal(size=(6000, 2))
    X[::500, 1] = 3000
    queries = np.c_[rng.normal(size=2000), np.full(2000, np.nan)]
    filled = KernelDensityImputer().fit(X).transform(queries)
    assert filled[:, 1].mean() == pytest.approx(X[:, 1].mean(), rel=0.15)


def test_draws_keep_one_correlation_among_many_columns(rng):
    X = rng.normal(size=(600, 5))
    X[:, 0] = 0.6 * X[:, 1] + 0.8 * X[:, 0]
    X[300:, 0] = np.nan
    imputer = KernelDensityImputer(strategy="draw", random_state=0).fit(X)
    drawn = imputer.transform(np.tile(X[300:], (10, 1)))
    expected = np.corrcoef(X[:300].T)[0, 1]
    assert np.corrcoef(drawn.T)[0, 1] == pytest.approx(expected, abs=0.06)


@pytest.mark.parametrize("library", [None, "pandas"])
def test_indicators_and_empty_columns_are_as_in_scikit_learn(library, rng):
    X = pd.DataFrame(rng.normal(size=(60, 3)), columns=list("abc")).assign(b=np.nan)
    X.loc[::7, "c"] = np.nan
    X = X.set_axis(np.arange(60) + 7) if library else X.to_numpy()
    options = {"add_indicator": True, "keep_empty_features": True}
    ours = KernelDensityImputer(**options).fit(X)
    theirs = SimpleImputer(**options).fit(X)
    assert_array_equal(ours.get_feature_names_out(), theirs.get_feature_names_out())
    found = np.asarray(ours.transform(X))
    assert_array_equal(np.delete(found, 2, 1), np.delete(theirs.transform(X), 2, 1))


def test_the_imputer_heeds_weights():
    X = np.array([["a"]] * 20 + [["b"]] * 10 + [[None]], object)
    weights = np.where(X[:, 0] == "b", 5, 1)
    assert KernelDensityImputer().fit_transform(X, sample_weight=weights)[-1] == "b"


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.table])
def test_columns_keep_their_types_in_another_library(convert, rng):
    frame = pd.DataFrame({"x": rng.normal(size=40), "kind": ["a", "b"] * 20})
    frame.loc[0, "x"] = np.nan
    imputer = KernelDensityImputer().set_output(transform="pandas")
    assert imputer.fit_transform(convert(frame)).dtypes.equals(frame.dtypes)


def test_decimal_and_sparse_columns_keep_their_types(rng):
    x = np.append(np.nan, rng.normal(size=39).round(2))
    decimals = [None, *(Decimal(str(each)) for each in x[1:])]
    frame = pd.DataFrame({"a": decimals, "b": pd.arrays.SparseArray(x[::-1])})
    filled = KernelDensityImputer().fit_transform(frame)
    assert set(map(type, filled["a"])) == {Decimal}
    assert filled.dtypes.equals(frame.dtypes) and filled.notna().all(axis=None)


def test_intervals_widen_past_the_data(rng):
    x = rng.uniform(0, 10, 300)
    regressor = ConditionalKernelDensity().fit(
        x[:, None], 3 * x + rng.normal(0, 0.5, 300)
    )
    far = np.array([9.0, 12, 15, 19])
    low, high = regressor.predict_interval(far[:, None]).T
    assert np.all(np.diff(high - low) > 0) and np.all(
        (low < 3 * far) & (3 * far < high)
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::skkedd.FewRowsWarning")
def test_intervals_from_eight_rows_hold_their_level(rng):
    covered = []
    for X in rng.normal(size=(80, 108, 2)):
        y = X.sum(axis=1) + rng.normal(0, 0.5, 108)
        low, high = (
            ConditionalKernelDensity().fit(X[:8], y[:8]).predict_interval(X[8:]).T
        )
        covered.append((low < y[8:]) & (y[8:] < high))
    assert np.mean(covered) == pytest.approx(0.9, abs=0.04)


@pytest.mark.slow
def test_a_few_far_rows_are_a_difference_and_a_cluster(rng):
    X, Y = rng.normal(size=(2, 9000, 2))
    Y[:30] += 50
    assert two_sample_test(X, Y, n_resamples=199, random_state=0).pvalue <= 0.01
    for d in 1, 2:
        assert np.bincount(ModeClustering().fit(Y[:, :d]).labels_).tolist() == [
            8970,
            30,
        ]


@pytest.mark.slow
def test_one_changed_pair_is_found_in_a_wide_table(rng):
    X, Y = rng.normal(size=(2, 300, 80)) + rng.normal(size=(2, 300, 1))
    for rows, sign in (X, 1), (Y, -1):
        rows[:, [7, 60]] = rng.multivariate_normal(
            [0, 0], np.eye(2) * (1 - 0.6 * sign) + 0.6 * sign, 300
        )
    assert two_sample_test(X, Y, n_resamples=199, random_state=0).differences[0] == (
        (7, 60),
        0.005,
    )
    with pytest.raises(ValueError, match="limit is 2,000"):
        two_sample_test(*np.zeros((2, 3, 20_000)))


@pytest.mark.parametrize("decimals", [1, 12])
def test_weights_and_gaps_make_no_clusters(decimals, rng):
    X = rng.normal(size=(600, 2)).round(decimals)
    weights = rng.integers(500, 1500, 300)
    assert not ModeClustering().fit(X[:300], sample_weight=weights).labels_.any()
    X[:300, 0] = np.nan
    assert not ModeClustering().fit(X).labels_.any()


def test_copies_and_weights_make_no_outliers(rng):
    labels = rng.choice(list("abcd"), (900, 5))
    numbers = rng.normal(size=(900, 2))
    for X, most in (labels, 7), (numbers, 5000):
        weights = rng.integers(1, most, 300)
        detector = KernelOutlierDetector(novelty=True).fit(
            X[:300], sample_weight=weights
        )
        assert 0.02 < np.mean(detector.predict(X[300:]) < 0) < 0.1


def test_one_cell_cannot_swamp_a_feature(rng):
    X = rng.normal(size=(300, 3))
    X[0, 0] = 99999
    step = KernelDensityFeatures()
    found = step.fit_transform(X)[:, 0]
    assert found.argmin() == 0 and found.std() < 2 * found[1:].std()
    assert step.fit(X).transform([[0, 1e9, 0]]) > -50


@pytest.mark.filterwarnings("ignore::skkedd.DataWarning")
def test_a_rare_flag_has_a_gradient_in_every_fold(rng):
    X = np.c_[rng.normal(size=100), np.arange(100) == 0]
    assert np.isfinite(
        KernelDensityFeatures(features="gradient").fit_transform(X)
    ).all()


def test_groups_reach_the_splitter(rng):
    X = rng.normal(size=(60, 1))
    groups = np.arange(60) % 4
    splitter = GroupKFold(2)
    folds = list(splitter.split(X, groups=groups))
    expected = KernelDensityFeatures(cv=folds).fit_transform(X)
    step = KernelDensityFeatures(cv=splitter)
    assert_array_equal(step.fit_transform(X, groups=groups), expected)
    with config_context(enable_metadata_routing=True):
        assert_array_equal(
            make_pipeline(step).fit_transform(X, groups=groups), expected
        )
        assert make_pipeline(step, Ridge()).fit(X, X[:, 0], groups=groups)
