"""The classifier, the detector and the clustering, on tables as they come."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import quietly
from scipy.special import logsumexp
from scipy.stats import multivariate_normal
from sklearn.base import clone
from sklearn.metrics import adjusted_rand_score

from skkedd import (
    BandwidthWarning,
    KernelDensityClassifier,
    KernelOutlierDetector,
    ModeClustering,
    ise_scorer,
)


def people(n, seed=0):
    rng = np.random.default_rng(seed)
    city = rng.integers(4, size=n)
    height = rng.normal(170, 10, n)
    return pd.DataFrame(
        {
            "height": height,
            "city": np.array(["Lyon", "Nice", "Kiel", "Bonn"])[city],
            "weight": 0.9 * height - 85 + rng.normal(0, 3, n),
            "income": rng.lognormal(10, 0.8, n) * (rng.random(n) < 0.8),
            "language": np.array(["French", "German"])[city // 2],
            "colour": rng.choice(["red", "green", "blue"], n),
        }
    )


def with_gaps(frame, share=0.08):
    return frame.mask(np.random.default_rng(1).random(frame.shape) < share)


@pytest.fixture(scope="module")
def detector():
    return KernelOutlierDetector(novelty=True).fit(with_gaps(people(700)))


PLANTS = [
    ({"height": 240.0}, {"height"}),
    ({"income": 1e8}, {"income"}),
    ({"weight": np.inf}, {"weight"}),
    ({"colour": "mauve"}, {"colour"}),
    ({"height": 180.0, "weight": 58.0}, {"height", "weight"}),
    ({"city": "Lyon", "language": "German"}, {"city", "language"}),
]


@pytest.mark.slow
@pytest.mark.parametrize(("cells", "culprits"), PLANTS)
def test_an_odd_cell_is_flagged_and_named(detector, cells, culprits):
    rows = people(40, seed=2).assign(**cells)
    # Gaps in the other columns must not hide it.
    others = rows.columns.difference(list(culprits))
    for frame in rows, rows.assign(**dict.fromkeys(others)):
        assert np.mean(detector.predict(frame) == -1) >= 0.9
        blamed = frame.columns[detector.explain(frame).argmax(axis=1)]
        assert blamed.isin(culprits).mean() >= 0.9


@pytest.mark.parametrize(
    "missing", [["income"], ["height", "weight"], ["city", "language"]]
)
def test_a_gap_counts_as_a_typical_value(detector, missing):
    rows = people(400, seed=3)
    gappy = rows.assign(**dict.fromkeys(missing))
    change = detector.score_samples(gappy) - detector.score_samples(rows)
    assert abs(change.mean()) < 0.4  # and the scores have a deviation of about 1.3
    flagged = [np.mean(detector.predict(each) == -1) for each in (gappy, rows)]
    assert flagged[0] < flagged[1] + 0.02
    assert not detector.explain(gappy)[:, rows.columns.isin(missing)].any()


def test_training_rows_do_not_vouch_for_themselves():
    frame = people(300)
    frame.loc[0, "colour"] = "mauve"
    frame.loc[1, ["city", "language"]] = "Lyon", "German"
    fitted = KernelOutlierDetector(contamination=0.02)
    assert_array_equal(fitted.fit_predict(frame)[:2], -1)
    first, second = frame.columns[fitted.explain()[:2].argmax(axis=1)]
    assert first == "colour" and second in ("city", "language")


def test_the_surprise_of_a_plain_sum_is_its_conditional_density(rng):
    X = rng.normal(size=(60, 3))
    matrix = 0.2 * np.eye(3) + 0.3

    def left_out(i, kept):
        kernel = multivariate_normal(cov=matrix[np.ix_(kept, kept)])
        return logsumexp(kernel.logpdf((np.delete(X, i, 0) - X[i])[:, kept]))

    expected = [left_out(i, [0, 2]) - left_out(i, [0, 1, 2]) for i in range(60)]
    found = KernelOutlierDetector(matrix).fit(X).explain()[:, 1]
    assert np.ptp(found - expected) < 1e-9
    assert abs(np.median(found)) < 0.3


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_a_released_detector_explains_and_is_cloned():
    stored = pickle.loads(
        (Path(__file__).parents[2] / "data/objects_2.pickle").read_bytes()
    )
    opened = pickle.loads(stored["detector"][0])
    assert opened.explain().shape == (60, 3)
    assert opened.explain([[0, 30, 0]]).argmax() == 1
    for name in "detector", "classifier", "clusters on a graph":
        assert clone(pickle.loads(stored[name][0])).column_types == "auto"


@pytest.mark.slow
@pytest.mark.parametrize("source", ["normal", "lognormal", "mixed"])
def test_the_automatic_threshold_flags_only_far_rows(rng, source):
    frame = with_gaps(people(800))
    if source != "mixed":
        frame = pd.DataFrame(getattr(rng, source)(size=(800, 3)))
    frame.iloc[:8, 0] = 50 * frame.iloc[:, 0].max() + rng.normal(size=8)
    flags = KernelOutlierDetector(contamination="auto").fit_predict(frame) == -1
    assert flags[:8].all() and flags[8:].mean() <= 0.005


@pytest.mark.parametrize("bandwidth", ["auto", [3.0, 0.3, 3.0, 1e4, 0.3, 0.3]], ids=str)
def test_the_detectors_counts_are_repeated_rows(rng, bandwidth):
    frame = people(120)
    counts = rng.integers(3, size=120)
    rows = np.arange(120).repeat(counts)
    weighted = KernelOutlierDetector(bandwidth, novelty=True).fit(frame, None, counts)
    repeated = clone(weighted).fit(frame.iloc[rows])
    assert_allclose(weighted.training_scores_[rows], repeated.training_scores_)
    assert weighted.offset_ == pytest.approx(repeated.offset_)
    unused = frame[counts == 0]
    assert_allclose(
        weighted.training_scores_[counts == 0], repeated.score_samples(unused)
    )
    assert_allclose(weighted.explain()[rows], repeated.explain(), atol=1e-9)


@pytest.mark.slow
def test_the_classifier_finds_the_columns_that_matter(rng):
    frame = people(900).join(
        pd.DataFrame(rng.normal(size=(900, 8))).add_prefix("noise")
    )
    y = (frame["income"] > 20_000) ^ (frame["colour"] == "red")
    frame["height"] = with_gaps(frame["height"])
    fitted = KernelDensityClassifier().fit(frame[:450], y[:450])
    assert fitted.score(frame[450:], y[450:]) > 0.95
    assert fitted.relevance_[[3, 5]].sum() > 0.9
    assert fitted.bandwidth_matrix_.shape == (14, 14)
    unknown = frame[:5].assign(colour="mauve", income=None)
    assert np.abs(fitted.predict_proba(unknown) - 0.5).max() < 0.35


def test_a_gap_can_tell_the_class(rng):
    y = rng.random(200) < 0.5
    X = np.where(y[:, None] & [True, False], np.nan, rng.normal(size=(200, 2)))
    assert KernelDensityClassifier().fit(X[:100], y[:100]).score(X[100:], y[100:]) == 1


@pytest.mark.parametrize("n_groups", [1, 3])
def test_random_labels_and_gaps_make_no_clusters(rng, n_groups):
    groups = rng.integers(n_groups, size=600)
    frame = pd.DataFrame(rng.normal(size=(600, 3)) + 8 * groups[:, None]).add_prefix(
        "x"
    )
    frame = frame.assign(
        text=rng.choice(list("abc"), 600),
        flag=rng.random(600) < 0.5,
        code=rng.integers(2, size=600),
    )
    frame = with_gaps(frame)
    fitted = ModeClustering(column_types={"code": "categorical"}).fit(frame)
    assert adjusted_rand_score(fitted.labels_, groups) > 0.98
    assert_array_equal(fitted.predict(frame), fitted.labels_)
    assert_array_equal(np.isnan(fitted.cluster_centers_[0]), np.arange(6) > 2)


def test_a_label_places_a_row_without_numbers(rng):
    groups = rng.integers(2, size=400)
    frame = pd.DataFrame(
        {"x": rng.normal(10 * groups), "side": np.array(["l", "r"])[groups]}
    )
    frame.loc[:99, "x"] = None
    assert adjusted_rand_score(ModeClustering().fit_predict(frame), groups) == 1
    assert (
        adjusted_rand_score(ModeClustering().fit_predict(frame[["side"]]), groups) == 1
    )


ESTIMATORS = [
    KernelDensityClassifier(),
    KernelOutlierDetector(novelty=True),
    ModeClustering(),
]


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ESTIMATORS, ids=str)
@pytest.mark.parametrize("bandwidth", ["auto", 30.0])
def test_any_library_and_an_identifier(estimator, bandwidth):
    frame = with_gaps(people(60)).drop(columns="income")
    frame["day"] = pd.Timestamp("2020") + pd.to_timedelta(np.arange(60) % 5, "s")
    y = np.arange(60) % 2
    estimator = clone(estimator).set_params(bandwidth=bandwidth)
    expected = clone(estimator).fit(frame, y).predict(frame)
    other = pl.from_pandas(frame.assign(name=[f"person {k}" for k in range(60)]))
    with pytest.warns(BandwidthWarning, match="ignored: column 'name'"):
        fitted = pickle.loads(pickle.dumps(estimator.fit(other, y)))
    assert_array_equal(fitted.predict(other), expected)
    assert fitted.column_types_["name"] == "ignored" and np.isnan(fitted.bandwidth_[-1])


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=str)
def test_what_the_release_took_as_numbers_still_counts(estimator):
    y = np.arange(40) // 20
    steps = np.c_[np.arange(40) + 30 * y, 2**60 + 2**20 * np.arange(40)]
    fitted = clone(estimator).fit(pd.DataFrame(steps), y)
    assert "ignored" not in fitted.column_types_.values()
    flags = y[:, None] > 0
    with quietly():
        fitted = clone(estimator).fit(1.0 * flags, y)
    assert_array_equal(fitted.predict(flags), fitted.predict(1.0 * y))


def test_a_new_label_is_no_outlier_where_new_labels_are_common(rng):
    frame = pd.DataFrame(
        {"x": rng.normal(size=600), "town": rng.zipf(1.5, 600).astype(str)}
    )
    is_single = ~frame["town"].duplicated(keep=False)
    assert is_single.mean() > 0.05
    flags = KernelOutlierDetector(contamination="auto").fit_predict(frame)
    assert np.all(flags[is_single] == 1)


@pytest.mark.filterwarnings("ignore:Tied values")
def test_the_density_scorer_takes_what_the_detector_does():
    frame = people(60).assign(tall=lambda each: each["height"] > 170)
    detector = KernelOutlierDetector(bandwidth=2.0)
    assert np.isfinite(ise_scorer(detector.fit(frame), frame))
    with pytest.raises(TypeError, match="no density to score"):
        ise_scorer(KernelOutlierDetector().fit(frame), frame)
