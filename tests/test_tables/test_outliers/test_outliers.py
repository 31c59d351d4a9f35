import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import quietly
from scipy.spatial.distance import cdist
from scipy.special import logsumexp
from scipy.stats import multivariate_normal
from sklearn.base import clone
from sklearn.datasets import load_breast_cancer, load_wine
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skkedd import (
    UCV,
    BandwidthWarning,
    KernelDensityDerivative,
    KernelOutlierDetector,
    ise_scorer,
)
from skkedd._tables.outliers.neighbours import DistanceToMeasure


def naive_leave_one_out(X, covariance, rows):
    kernel = multivariate_normal(np.zeros(X.shape[1]), covariance)
    logs = [logsumexp(kernel.logpdf(np.delete(X, i, 0) - X[i])) for i in rows]
    return np.array(logs) - np.log(len(X) - 1)


@pytest.mark.parametrize(
    ("n", "d", "atol"),
    [
        (60, 1, 1e-10),
        (3000, 1, 1e-5),
        (5000, 2, 1e-3),
        (200, 7, 1e-10),
        (2500, 4, 1e-5),
    ],
)
@pytest.mark.parametrize("bandwidth", ["scott", 0.05])
def test_training_scores_leave_one_out(rng, n, d, atol, bandwidth):
    X = rng.standard_t(3, (n, d))
    X[7] = 1e5
    with quietly():
        detector = KernelOutlierDetector(bandwidth).fit(X)
    expected = naive_leave_one_out(
        X, np.diag(np.ravel(detector.bandwidth_) ** 2), range(40)
    )
    assert_allclose(detector.training_scores_[:40], expected, rtol=1e-12, atol=atol)


def test_a_matrix_as_the_bandwidth(rng):
    X, matrix = rng.normal(size=(80, 3)), 0.2 * np.eye(3) + 0.3
    scores = KernelOutlierDetector(matrix).fit(X).training_scores_
    assert_allclose(scores, naive_leave_one_out(X, matrix, range(80)))


@pytest.mark.parametrize("bandwidth", [0.7, "scott", UCV()], ids=str)
def test_new_rows_get_the_plain_log_density(rng, bandwidth):
    X, fresh = rng.normal(size=(2, 150, 3))
    fresh[:2] = [[1e4], [1e200]]
    detector = KernelOutlierDetector(bandwidth, novelty=True).fit(X)
    plain = KernelDensityDerivative(bandwidth=bandwidth).fit(X)
    expected = plain.score_samples(fresh)
    assert_allclose(detector.score_samples(fresh), expected, rtol=1e-10)
    assert ise_scorer(detector, fresh) == pytest.approx(ise_scorer(plain, fresh))
    assert_array_equal(detector.predict(fresh) == 1, expected >= detector.offset_)


@pytest.mark.slow
@pytest.mark.parametrize(("d", "repeats"), [(1, 1), (3, 4)])
def test_fresh_rows_are_flagged_at_the_rate_asked(rng, d, repeats):
    shares = []
    for _ in range(4):
        X, fresh = rng.gamma(3, size=(2, 400, d))
        X = X.repeat(rng.geometric(1 / repeats, len(X)), axis=0)
        detector = KernelOutlierDetector(contamination=0.1, novelty=True).fit(X)
        shares.append(np.mean(detector.predict(fresh) == -1))
    assert np.mean(shares) == pytest.approx(0.1, abs=0.03)  # one fit varies by 0.024


@pytest.mark.slow
@pytest.mark.parametrize(("bandwidth", "d"), [(1.0, 5), (1.0, 30)])
def test_the_threshold_of_a_small_sample_is_unbiased(rng, bandwidth, d):
    shares = []
    for _ in range(60):
        X, fresh = rng.normal(size=(30, d)), rng.normal(size=(200, d))
        detector = KernelOutlierDetector(bandwidth, novelty=True).fit(X)
        shares.append(np.mean(detector.predict(fresh) == -1))
    # The plain quantile of the training scores flags 8% or more.
    assert np.mean(shares) == pytest.approx(0.05, abs=0.018)  # 3 standard errors


@pytest.mark.slow
@pytest.mark.parametrize(("load", "repeats"), [(load_wine, 3), (load_breast_cancer, 1)])
def test_held_out_real_rows_are_mostly_kept(rng, load, repeats):
    X = rng.permutation(load().data)
    detector = KernelOutlierDetector(novelty=True).fit(X[::2].repeat(repeats, axis=0))
    assert np.mean(detector.predict(X[1::2]) == -1) < 0.05 + 3 * (0.2 / len(X)) ** 0.5


def test_common_categories_and_point_masses_are_no_outliers(rng):
    patterns = np.eye(4)[np.repeat([0, 1, 2, 3], [400, 300, 290, 10])]
    for X in (patterns, np.tile(patterns, 5)):
        flags = KernelOutlierDetector().fit_predict(X)
        assert_array_equal(np.flatnonzero(flags == -1), np.arange(990, 1000))
    X = np.r_[np.zeros((150, 5)), rng.normal(9, 1, (350, 5))]
    assert np.all(KernelOutlierDetector().fit_predict(X)[:150] == 1)


def test_copies_of_an_outlier_do_not_hide_it(rng):
    X = np.r_[np.full((6, 8), 4.0), rng.normal(size=(200, 8))]
    assert np.all(KernelOutlierDetector().fit_predict(X)[:6] == -1)


@pytest.mark.parametrize(("m", "rtol"), [(90, 1e-9), (2100, 1e-4)])
@pytest.mark.parametrize("counts", [[1, 3, 9], [2, 30, 30], [10**6]], ids=str)
@pytest.mark.parametrize("blanked", [[], [[0], [1, 3]]], ids=["whole", "blanks"])
def test_the_distance_to_measure_is_the_naive_one(rng, m, rtol, counts, blanked):
    references, covariance = rng.normal(size=(m, 4)), 0.5 * np.eye(4) + 0.4
    counts = np.minimum(counts, m)
    queries = np.r_[references[:5], rng.normal(size=(5, 4))] * [1, 1, np.nan, 1]
    own = np.repeat([1, 0], 5)
    metric = DistanceToMeasure(references, covariance, counts, None, None)
    blanks = [np.isin(np.arange(4), columns) for columns in blanked]
    found = metric.mean_squares(queries, own, blanks)
    for k, columns in enumerate([[], *blanked]):
        known = np.setdiff1d([0, 1, 3], columns)
        inverse = np.linalg.inv(covariance[np.ix_(known, known)])
        distances = cdist(
            queries[:, known], references[:, known], "mahalanobis", VI=inverse
        )
        expected = [
            [np.mean(np.sort(row)[skipped:][:count] ** 2) for count in counts]
            for row, skipped in zip(distances, own, strict=True)
        ]
        assert_allclose(found[:, k], expected, rtol, atol=rtol)


@pytest.mark.slow
@pytest.mark.parametrize("size", [5, 30, 60])
def test_a_group_of_outliers_cannot_hide_itself(rng, size):
    X = rng.normal(size=(1000, 6))
    X[:size] = 0.1 * X[:size] + [0, 5, 0, 0, 5, 0]
    detector = KernelOutlierDetector(contamination=0.1)
    assert np.all(detector.fit_predict(X)[:size] == -1)
    blamed = np.argsort(detector.explain()[:size], axis=1)[:, -2:]
    assert np.isin(blamed, [1, 4]).all()


@pytest.mark.slow
def test_two_odd_cells_that_fit_each_other_are_both_blamed(rng):
    X = rng.normal(6, 1, (2000, 1)) + rng.normal(0, 0.05, (2000, 4))
    X[:8, 1:] = 0  # rows in which all three sizes were not recorded
    X[8, [1, 3]] = 0
    assert set(np.argsort(KernelOutlierDetector().fit(X).explain()[8])[-2:]) == {1, 3}


def test_a_surprise_is_the_rise_of_the_score_without_the_cell(rng):
    X, fresh = rng.normal(size=(2, 200, 3)).cumsum(axis=2)
    detector = KernelOutlierDetector(novelty=True).fit(X)
    without = detector.score_samples(fresh * [1, np.nan, 1])
    surprises = detector.explain(fresh)
    rises, is_usual = (
        without - detector.score_samples(fresh),
        detector.predict(fresh) > 0,
    )
    assert_allclose(surprises[is_usual, 1], rises[is_usual])
    assert np.abs(np.median(surprises, axis=0)).max() < 0.5


@pytest.mark.parametrize("bandwidth", ["auto", 0.5])
def test_empty_rows_change_nothing(rng, bandwidth):
    X = pd.DataFrame(rng.normal(size=(200, 3)))
    alone = KernelOutlierDetector(bandwidth).fit(X)
    padded = KernelOutlierDetector(bandwidth)
    flags = padded.fit_predict(X.reindex(range(400)))
    assert_allclose(padded.training_scores_[:200], alone.training_scores_)
    assert np.sum(flags[:200] == -1) == 10 and np.all(flags[200:] == 1)


@pytest.mark.slow
def test_many_columns_do_not_raise_the_rate_of_false_alarms(rng):
    """Training rows shape the metrics, and so look more usual than new ones."""
    X, fresh = rng.normal(size=(300, 40)), rng.normal(size=(2000, 40))
    flags = KernelOutlierDetector(novelty=True).fit(X).predict(fresh)
    assert np.mean(flags == -1) < 0.08


def test_raw_columns(rng):
    X = rng.normal(size=(300, 3))
    X = np.c_[X, X[:, 0] - X[:, 1], X[:, 2] > 0]
    X[0, 1], X[1, 4], X[2, :2] = -99999, 999, (3.5, -3.5)
    flags = KernelOutlierDetector().fit_predict(X)
    assert np.all(flags[:3] == -1) and np.sum(flags == -1) == 15
    raw = np.c_[X * [1e-6, 1, 1e9, 3, 1] + [0, 1e6, 0, 0, 0], np.full(300, 7.0)]
    assert_array_equal(KernelOutlierDetector().fit_predict(raw), flags)
    detector = KernelOutlierDetector(novelty=True).fit(raw)
    fresh = np.quantile(raw, 0.6, axis=0) + np.outer([0, 5], np.eye(6)[-1])
    assert_array_equal(detector.predict(fresh), [1, -1])
    with quietly():
        selected = KernelOutlierDetector("amise").fit(raw)
    assert selected.selector_.n_features_in_ == 5
    assert_allclose(selected.bandwidth_[:5], selected.selector_.bandwidth_)


def test_equal_rows_are_all_kept():
    assert_array_equal(KernelOutlierDetector().fit_predict(np.ones((9, 3))), np.ones(9))
    detector = KernelOutlierDetector(contamination=0.5, novelty=True)
    assert_array_equal(detector.fit(np.ones((9, 2))).predict([[1, 1], [1, 2]]), [1, -1])


def test_copying_a_table_of_categories_changes_no_score(rng):
    X = rng.random((500, 8)) < 0.3
    once = KernelOutlierDetector(0.1).fit(X).training_scores_
    for copies in range(2, 8):
        often = KernelOutlierDetector(0.1).fit(np.tile(X, (copies, 1)))
        assert_allclose(often.training_scores_[:500], once)


def test_a_rate_that_the_rows_cannot_give_warns(rng):
    detector = KernelOutlierDetector(contamination=0.001, novelty=True)
    with pytest.warns(BandwidthWarning, match="about 1.0% of new ones.*1000 or more"):
        detector.fit(rng.normal(size=(99, 2)))


@pytest.mark.slow
def test_the_order_of_rows_and_the_workers_change_nothing(rng):
    X, order = rng.normal(size=(2500, 5)), rng.permutation(2500)
    scores = KernelOutlierDetector().fit(X).training_scores_
    assert_array_equal(KernelOutlierDetector(n_jobs=2).fit(X).training_scores_, scores)
    assert_allclose(
        KernelOutlierDetector().fit(X[order]).training_scores_, scores[order]
    )


def test_each_mode_offers_only_its_methods():
    for_new = {"predict", "decision_function", "score_samples"}
    for novelty, offered in (True, for_new), (False, {"fit_predict"}):
        detector = KernelOutlierDetector(novelty=novelty)
        assert {m for m in {"fit_predict", *for_new} if hasattr(detector, m)} == offered


@pytest.mark.parametrize(
    "bad", [{"contamination": c} for c in (0, 0.6, "all")] + [{"novelty": "no"}]
)
def test_bad_parameters(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        KernelOutlierDetector(**bad).fit(np.eye(4))


@pytest.mark.slow
def test_a_search_over_a_pipeline_is_stored(rng):
    X = pd.DataFrame(rng.normal(size=(200, 3)), columns=list("abc"))
    X.iloc[::20] *= 12
    search = GridSearchCV(
        make_pipeline(FunctionTransformer(), KernelOutlierDetector(novelty=True)),
        {"kerneloutlierdetector__bandwidth": ["auto", 1.0]},
        scoring="roc_auc",
    ).fit(X, np.where(np.arange(200) % 20, 1, -1))
    assert search.best_score_ > 0.98
    twin = pickle.loads(pickle.dumps(search))
    assert_array_equal(twin.decision_function(X), search.decision_function(X))


def test_explain_follows_set_output(rng):
    frame = pd.DataFrame(rng.normal(size=(50, 2)), rng.permutation(50), ["a", "b"])
    expected = KernelOutlierDetector().fit(frame).explain()
    detector = clone(KernelOutlierDetector().set_output(transform="pandas")).fit(frame)
    assert detector.explain().equals(pd.DataFrame(expected, columns=["a", "b"]))
    assert detector.explain(frame[5:9]).index.equals(frame.index[5:9])
    assert detector.set_output(transform="polars").explain().columns == ["a", "b"]


def test_copies_inside_a_ring_score_as_one_row_would(rng):
    angles = rng.uniform(0, 2 * np.pi, 400)
    X = np.c_[np.cos(angles), np.sin(angles)] + rng.normal(0, 0.03, (400, 2))
    once, often = (
        KernelOutlierDetector().fit(np.r_[[[0.6, 0]] * k, X]).training_scores_[0]
        for k in (1, 8)
    )
    assert often == pytest.approx(once, rel=0.15)


def test_one_wild_value_does_not_widen_the_metrics(rng):
    X = rng.normal(size=(500, 2)).cumsum(axis=1)
    clean = KernelOutlierDetector().fit(X)._model.metrics
    X[0, 0] = 1e6
    for wild, expected in zip(
        KernelOutlierDetector().fit(X)._model.metrics, clean, strict=True
    ):
        assert np.trace(wild.covariance) < 1.3 * np.trace(expected.covariance)
