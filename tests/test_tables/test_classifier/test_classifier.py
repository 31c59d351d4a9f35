import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import quietly
from scipy.special import log_softmax, logsumexp, softmax
from scipy.stats import multivariate_normal
from sklearn import datasets
from sklearn.calibration import CalibratedClassifierCV
from sklearn.ensemble import VotingClassifier
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skkedd import UCV, KernelDensityClassifier, ise_scorer
from skkedd._data.sample import read_sample
from skkedd._sums.execution import Execution
from skkedd._tables.classifier.discriminant import Brier, ClassTable, best_discriminant

X, Y = datasets.load_iris(return_X_y=True)


def naive_log_sums(centres, y, queries, covariance):
    kernel = multivariate_normal(np.zeros(len(covariance)), covariance)
    logs = np.array([kernel.logpdf(centres - query) for query in queries])
    return np.transpose([logsumexp(logs[:, y == k], axis=1) for k in np.unique(y)])


@pytest.mark.parametrize(
    "bandwidth", [0.1, [0.2, 0.3, 0.4, 0.5], 0.1 * np.eye(4) + 0.1]
)
def test_a_number_gives_bayes_rule_on_plain_sums(bandwidth):
    fitted = KernelDensityClassifier(bandwidth).fit(X[20:], Y[20:])
    is_matrix = np.ndim(bandwidth) == 2
    matrix = bandwidth if is_matrix else np.eye(4) * np.square(bandwidth)
    expected = log_softmax(naive_log_sums(X[20:], Y[20:], X + 0.13, matrix), axis=1)
    assert_allclose(fitted.predict_log_proba(X + 0.13), expected, atol=1e-10)
    assert_allclose(fitted.bandwidth_matrix_, matrix)


def test_the_discriminant_sums_kernels_at_rows_drawn_towards_their_means():
    X, y = datasets.make_moons(200, noise=0.3, random_state=0)
    fitted = KernelDensityClassifier().fit(X, y)
    assert fitted.size_ < 1
    means = np.array([X[y == k].mean(axis=0) for k in y])
    centres = means + (1 - fitted.size_**2) ** 0.5 * (X - means)
    expected = softmax(naive_log_sums(centres, y, X, fitted.bandwidth_matrix_), axis=1)
    fitted._model = None  # which leaves the discriminant alone
    assert_allclose(fitted.predict_proba(X), expected, atol=1e-10)


@pytest.mark.parametrize(("size", "shrinkage"), [(0.6, 0.05), (1.4, 0.5), (0.3, 1.0)])
def test_the_criterion_equals_refitting_without_each_row(rng, size, shrinkage):
    y = np.arange(30) % 3
    X = rng.normal(size=(30, 6)) + y[:, None] / 2
    table = ClassTable(read_sample(X), y)
    Z, y, errors = table.rows.X, table.classes, []
    for i in range(30):
        rows, labels = np.delete(Z, i, 0), np.delete(y, i)
        means = np.array([rows[labels == k].mean(axis=0) for k in labels])
        residuals = rows - means
        covariance = (1 - shrinkage) * residuals.T @ residuals / 30
        covariance += np.diag(shrinkage * table.root(1) ** 2)
        centres = means + max(1 - size**2, 0) ** 0.5 * residuals
        logs = naive_log_sums(centres, labels, Z[[i]], size**2 * covariance)
        errors.append(np.sum((softmax(logs) - np.eye(3)[y[i]]) ** 2))
    assert Brier(table, shrinkage)(size) == pytest.approx(np.mean(errors), rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("repeats", [1, 5])
def test_probabilities_are_near_the_true_ones(rng, repeats):
    y = np.arange(1200) % 2
    X = rng.normal(size=(1200, 3)).cumsum(axis=1) + y[:, None]
    fitted = KernelDensityClassifier().fit(X.repeat(repeats, 0), y.repeat(repeats))
    fresh = rng.normal(size=(500, 3)).cumsum(axis=1)
    truth = 1 / (1 + np.exp(0.5 - fresh[:, 0]))
    assert np.abs(fitted.predict_proba(fresh)[:, 1] - truth).mean() < 0.04


@pytest.mark.slow
@pytest.mark.parametrize("n", [800, 2200])
def test_a_chessboard(rng, n):
    X = rng.random((2 * n, 2)) * 4
    y = np.floor(X).sum(axis=1) % 2
    assert KernelDensityClassifier().fit(X[:n], y[:n]).score(X[n:], y[n:]) > 0.88


def test_the_parity_of_categories(rng):
    X = rng.integers(2, size=(400, 3))
    y = X.sum(axis=1) % 2
    assert KernelDensityClassifier().fit(X, y).score(X, y) == 1


@pytest.mark.slow
@pytest.mark.parametrize("name", ["wine", "breast_cancer"])
def test_raw_real_tables(name):
    X, y = getattr(datasets, f"load_{name}")(return_X_y=True)
    assert cross_val_score(KernelDensityClassifier(), X, y, cv=2).mean() > 0.93


def test_units_and_constant_columns_change_nothing():
    def raw(X, constant):
        return np.c_[
            X * [1e-8, 1, 1e12, -3] + [0, 1e4, 0, 0], np.full(len(X), constant)
        ]

    expected = KernelDensityClassifier().fit(X, Y).predict_proba(X + 0.05)
    fitted = KernelDensityClassifier().fit(raw(X, 7), Y)
    assert_allclose(fitted.predict_proba(raw(X + 0.05, 1e30)), expected, atol=1e-6)


@pytest.mark.parametrize("bandwidth", ["auto", "amise", UCV()], ids=str)
def test_awkward_columns(rng, bandwidth):
    raw = np.c_[X, X[:, 0] + X[:, 1], Y == 0, np.zeros(150), rng.random(150) < 0.5]
    raw[1, 2] = -99999
    with quietly():
        fitted = KernelDensityClassifier(bandwidth).fit(raw[1::2], Y[1::2])
    assert fitted.score(raw[::2], Y[::2]) > 0.88


@pytest.mark.slow
def test_more_columns_than_rows(rng):
    for d in (200, 1001):
        y = np.arange(160) % 2
        X = rng.normal(size=(160, d)) + y[:, None] * 8 / d**0.5
        assert (
            KernelDensityClassifier().fit(X[:60], y[:60]).score(X[60:], y[60:]) > 0.95
        )


@pytest.mark.parametrize("d", [1, 2, 4])
def test_far_from_all_data(d):
    far = np.outer([1e3, 1e30, 1e300, -1e3, -1e300], np.ones(d))
    chances = KernelDensityClassifier().fit(X[:, -d:], Y).predict_proba(far)
    assert_allclose(chances.sum(axis=1), 1)
    assert_array_equal(chances.argmax(axis=1), [2, 2, 2, 0, 0])


def test_text_labels_and_a_class_of_one_row():
    names = pd.Series([*np.array(["c", "b", "a"])[Y], "lone"], dtype="category")
    fitted = KernelDensityClassifier().fit(np.r_[X, [[9, 1, 1, 4]]], names)
    assert fitted.predict([X[0], [9, 1.1, 1, 4]]).tolist() == ["c", "lone"]
    assert KernelDensityClassifier().fit(np.eye(2), [5, 6]).predict([[0, 2]]) == [6]


@pytest.mark.slow
def test_priors_follow_bayes_rule():
    flat = KernelDensityClassifier().fit(X, Y).predict_proba(X)
    for priors in ([0.1, 0.2, 0.7], [0.5, 0.0, 0.5]):
        found = KernelDensityClassifier(priors=priors).fit(X, Y).predict_proba(X)
        assert_allclose(found, flat * priors / (flat @ priors)[:, None], atol=1e-12)


@pytest.mark.slow
def test_weights(rng):
    def chances(X_fit, y, weights=None):
        return KernelDensityClassifier().fit(X_fit, y, weights).predict_proba(X)

    counts, weights = rng.integers(3, size=150), rng.random(150)
    assert_allclose(
        chances(X, Y, counts), chances(X.repeat(counts, 0), Y.repeat(counts))
    )
    assert_allclose(chances(X, Y, weights), chances(X, Y, weights * 1e-9), atol=1e-9)
    without = chances(X, Y, Y != 1)
    assert not without[:, 1].any()
    assert_allclose(without[:, ::2], chances(X[Y != 1], Y[Y != 1]))


@pytest.mark.parametrize(
    ("priors", "y", "match"),
    [
        ([0.5, 0.5], Y, "3 probabilities"),
        ([1, 1, 1], Y, "sum to 1"),
        ([-1, 1, 1], Y, "probabilities"),
        (None, Y[1:], "one label per row"),
        (None, X[:, 0], "Unknown label type"),
        (None, ["a", None] * 75, "missing"),
        (None, pd.array(["a", None] * 75), "missing"),
        (None, [0, np.nan] * 75, "missing"),
    ],
)
def test_bad_input_leaves_the_fit_as_it_was(priors, y, match):
    fitted = KernelDensityClassifier().fit(X[:, :2], Y)
    expected = fitted.predict_proba(X[:, :2])
    with pytest.raises(ValueError, match=match):
        fitted.set_params(priors=priors).fit(X, y)
    assert_array_equal(fitted.predict_proba(X[:, :2]), expected)


def test_the_density_scorer_refuses_it():
    with pytest.raises(TypeError, match="got KernelDensityClassifier"):
        ise_scorer(KernelDensityClassifier().fit(X, Y), X)


def test_workers_and_exact_sums_agree(rng):
    X, y = rng.normal(size=(5000, 4)), np.arange(5000) % 2
    one, two, exact = (
        KernelDensityClassifier(0.5, **options).fit(X, y).predict_proba(X[:2000] + 0.1)
        for options in ({}, {"n_jobs": 2}, {"algorithm": "exact"})
    )
    assert_array_equal(one, two)
    assert_allclose(one, exact, atol=1e-6)


def test_labels_are_read_with_their_dask_frame(rng):
    frame = dd.from_pandas(pd.DataFrame(X, columns=list("abcd")).assign(y=Y), 2)
    frame = frame.map_partitions(lambda part: part.sample(frac=1), meta=frame._meta)
    fitted = KernelDensityClassifier().fit(frame[list("abcd")], frame["y"])
    assert fitted.score(pd.DataFrame(X, columns=list("abcd")), Y) > 0.95


@pytest.mark.slow
def test_a_calibrated_search_is_stored():
    search = GridSearchCV(
        make_pipeline(FunctionTransformer(), KernelDensityClassifier()),
        {"kerneldensityclassifier__bandwidth": ["auto", 0.3]},
        cv=2,
    )
    calibrated = CalibratedClassifierCV(search, cv=2).fit(X, Y)
    assert calibrated.score(X, Y) > 0.95
    twin = pickle.loads(data := pickle.dumps(calibrated))
    assert_array_equal(twin.predict_proba(X), calibrated.predict_proba(X))
    assert b"skkedd._estimate" not in data


def test_priors_by_label():
    X, y = datasets.load_wine(return_X_y=True)
    shares = pd.Series(y).value_counts(normalize=True)  # the commonest first
    for priors in shares, shares.to_dict():
        found = KernelDensityClassifier(1.0, priors=priors).fit(X, y).priors_
        assert_allclose(found, np.bincount(y) / len(y))
    with pytest.raises(ValueError, match="by label or in sorted order"):
        KernelDensityClassifier(priors={0: 0.5, 1: 0.2, 7: 0.3}).fit(X, y)


@pytest.mark.slow
def test_the_size_falls_with_rows_that_the_search_does_not_see(rng):
    X = rng.random((40_000, 2)) * 4
    y = np.sin(3 * X[:, 0]) * np.sin(3 * X[:, 1]) > rng.logistic(0, 0.3, len(X))
    few, many = (
        best_discriminant(read_sample(X[:n]), y[:n], Execution())
        for n in (2000, 40_000)
    )
    assert many.size / few.size == pytest.approx(20 ** (-1 / 6), rel=0.2)


def test_labels_that_match_no_class_are_not_read_by_position(rng):
    X, y = rng.normal(size=(100, 2)), pd.Series(["b"] * 90 + ["a"] * 10)
    labelled = KernelDensityClassifier(priors=y.value_counts(normalize=True))
    with pytest.raises(ValueError, match=r"are not the classes.*as a list"):
        VotingClassifier([("kernel", labelled)]).fit(X, y)
    unlabelled = KernelDensityClassifier(priors=pd.Series([0.1, 0.9]))
    assert_allclose(unlabelled.fit(X, y).priors_, [0.1, 0.9])


@pytest.mark.slow
def test_a_rare_class_keeps_its_share_at_every_query(rng):
    """More queries than are answered at once, and each as if it were alone."""
    X, fresh = rng.normal(size=(2, 1200, 2))
    y = rng.random(1200) < 0.16 * (X[:, 0] > 0) + 0.01
    fitted = KernelDensityClassifier().fit(X, y)
    chances = fitted.predict_proba(fresh)[:, 1]
    assert chances.mean() == pytest.approx(y.mean(), abs=0.015)
    assert_allclose(chances[-100:], fitted.predict_proba(fresh[-100:])[:, 1], atol=1e-6)
