import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import ks_2samp
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, KFold, ShuffleSplit
from sklearn.neighbors import KernelDensity
from sklearn.pipeline import make_pipeline, make_union

from skkedd import (
    UCV,
    KernelDensityDerivative,
    KernelDensityFeatures,
    TabularKernelDensity,
)

BOTH = ("log_density", "gradient")


def test_each_row_gets_the_features_of_the_other_folds(rng):
    X, weights = rng.normal(size=(60, 2)), rng.uniform(1, 2, 60)
    cv = KFold(3, shuffle=True, random_state=1)
    step = KernelDensityFeatures(KernelDensity(bandwidth=0.7), cv=cv)
    found = step.fit_transform(X, sample_weight=weights)
    for train, test in cv.split(X):
        peer = KernelDensity(bandwidth=0.7).fit(X[train], sample_weight=weights[train])
        assert_allclose(found[test, 0], peer.score_samples(X[test]))


def test_the_features_of_a_normal_cloud(rng):
    X, fresh = rng.normal(size=(2, 600, 2))
    found = KernelDensityFeatures(features=BOTH[::-1]).fit(X).transform(fresh)
    expected = np.c_[-fresh, -np.sum(fresh**2, axis=1) / 2 - np.log(2 * np.pi)]
    assert np.abs(found - expected).mean() < 0.15


def test_training_rows_and_new_rows_get_like_features(rng):
    X, fresh = rng.normal(size=(2, 400, 8))
    step = KernelDensityFeatures(KernelDensityDerivative(bandwidth=0.7), features=BOTH)
    crossed, new, own = (
        step.fit_transform(X),
        step.transform(fresh),
        step.estimator_.score_samples(X),
    )
    assert ks_2samp(crossed[:, :2], new[:, :2]).pvalue.min() > 0.01
    assert ks_2samp(own, new[:, 0]).pvalue < 1e-9


def test_it_names_its_columns_inside_other_transformers(rng):
    frame = pd.DataFrame(rng.normal(size=(80, 2)), rng.permutation(80), ["a", "b"])
    frame["kind"] = rng.choice(["x", "y", None], 80)
    slopes = KernelDensityFeatures(KernelDensityDerivative(1), features="gradient")
    union = make_union(
        KernelDensityFeatures(cv=2), make_column_transformer((slopes, ["a", "b"]))
    )
    found = union.set_output(transform="pandas").fit_transform(frame)
    names = [name.rpartition("__")[2] for name in found]
    assert names == ["log_density", "gradient_a", "gradient_b"]
    assert_array_equal(found.index, frame.index)
    assert np.isfinite(found).all(axis=None)


def test_a_search_over_the_inner_selector(rng):
    X = rng.normal(size=(150, 2))
    step = KernelDensityFeatures(KernelDensityDerivative(), cv=2)
    grid = {"kerneldensityfeatures__estimator__bandwidth": [UCV(), 1e3]}
    search = GridSearchCV(make_pipeline(step, LogisticRegression()), grid, cv=2)
    search.fit(X, np.hypot(*X.T) > 1.2)
    assert search.best_index_ == 0 and search.best_score_ > 0.8


def test_all_folds_read_the_columns_alike(rng):
    """Without its eleventh value, this column would be one of categories."""
    x = np.append(rng.integers(10, size=199), 10)[:, None] / 1000
    assert np.ptp(KernelDensityFeatures().fit_transform(x)[:-1]) < 3


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"features": BOTH}, ValueError, "labels or times in column 'kind' of X"),
        ({"features": ["slope"]}, ValueError, "features must"),
        ({"features": []}, ValueError, "features must"),
        ({"cv": 1}, ValueError, "two folds"),
        ({"cv": ShuffleSplit()}, ValueError, "each row exactly once"),
        ({"estimator": LogisticRegression()}, TypeError, "score_samples"),
    ],
)
def test_bad_input_leaves_no_fit(rng, options, error, message):
    frame = pd.DataFrame({"x": rng.normal(size=40), "kind": ["a", "b"] * 20})
    step = KernelDensityFeatures(**options)
    with pytest.raises(error, match=message):
        step.fit_transform(frame)
    assert not hasattr(step, "n_features_in_")


def test_its_workers_go_to_an_estimator_that_names_none(rng):
    X = rng.normal(size=(30, 1))
    for own, expected in (None, 2), (1, 1):
        step = KernelDensityFeatures(TabularKernelDensity(n_jobs=own), n_jobs=2)
        assert step.fit(X).estimator_.n_jobs == expected
