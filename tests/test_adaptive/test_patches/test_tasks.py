"""The detector and the classifier on large tables, and the notice of a long job."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import roc_auc_score

from skkedd import (
    UCV,
    AdaptiveKernelDensity,
    BandwidthWarning,
    KernelDensityClassifier,
    KernelDensityDerivative,
    KernelOutlierDetector,
    ModeClustering,
    TabularKernelDensity,
)

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("small_pilots")]


def ring(n, rng):
    angle = rng.uniform(0, 2 * np.pi, n)
    return np.c_[np.cos(angle), np.sin(angle), angle] + rng.normal(0, 0.15, (n, 3))


def test_few_kernels_keep_what_is_rare(rng):
    X = pd.DataFrame(rng.normal(size=(6000, 3)), columns=list("abc"))
    X.iloc[:6] += 15  # a small far group
    X.iloc[6, 0] = -40  # a single outlier
    X["label"] = np.where(np.isin(np.arange(6000), [7, 8, 9]), "rare", "common")
    few = KernelOutlierDetector(contamination="auto", max_components=300, novelty=True)
    scores = few.fit(X).training_scores_
    assert_array_equal(np.sort(np.argsort(scores)[:7]), np.arange(7))
    assert roc_auc_score(np.arange(6000) > 9, scores) > 0.995
    assert_array_equal(few.explain()[6:10].argmax(axis=1), [0, 3, 3, 3])
    opened = pickle.loads(pickle.dumps(few))
    assert_array_equal(opened.score_samples(X[:9]), few.score_samples(X[:9]))


@pytest.mark.parametrize("copies", [1, 4])
def test_a_row_does_not_vouch_for_itself(copies, rng):
    """It scores as it would if it were new, even if it is among the references."""
    X = ring(6000, rng)
    odd = np.array([[1.5, 0, np.pi], [0, 1.5, 4.7]])
    options = {"max_components": 1000, "novelty": True}
    as_new = KernelOutlierDetector(**options).fit(X).score_samples(odd)
    fitted = KernelOutlierDetector(**options).fit(np.r_[odd.repeat(copies, axis=0), X])
    scores = fitted.training_scores_
    assert_allclose(scores[: 2 * copies], as_new.repeat(copies), rtol=0.2)
    assert scores[: 2 * copies].max() < scores[2 * copies :].min()
    assert np.mean(fitted.predict(ring(4000, rng)) == -1) == pytest.approx(
        0.05, abs=0.015
    )


def test_outliers_are_ranked_as_by_the_exact_sum(rng):
    X = ring(5000, rng)
    X[:100, 2] = X[-100:, 2]
    shared, exact = (
        KernelOutlierDetector(max_components=most).fit(X).training_scores_
        for most in (1000, None)
    )
    areas = [roc_auc_score(np.arange(5000) >= 100, each) for each in (shared, exact)]
    assert areas[0] == pytest.approx(areas[1], abs=0.01)


def test_rows_that_coincide_by_chance_vouch_for_each_other(rng):
    X = rng.choice(3, (6000, 1)) + rng.choice(2, (6000, 3))
    X[0] = 0, 3, 0
    cells, counts = np.unique(X, return_counts=True, axis=0)
    detector = KernelOutlierDetector(contamination="auto", max_components=20)
    assert_array_equal(np.flatnonzero(detector.fit_predict(X) < 0), [0])
    assert_array_equal(
        detector.fit_predict(cells, sample_weight=counts) < 0, counts == 1
    )


def test_rows_without_weight_are_scored_as_new(rng):
    X = ring(5000, rng)
    weights = rng.integers(3, size=5000)
    fitted = KernelOutlierDetector(max_components=50, novelty=True)
    scores = fitted.fit(X, sample_weight=weights).training_scores_
    assert_allclose(scores[weights == 0], fitted.score_samples(X[weights == 0]))


def test_the_classifier_keeps_its_probabilities_and_a_rare_class(rng):
    X = ring(6000, rng)
    y = np.where(X[:, 0] * X[:, 1] > 0, "even", "odd")
    X[:5] = rng.normal(-3, 0.1, (5, 3))
    y[:5] = "rare"
    shared, exact = (
        KernelDensityClassifier(0.3, max_components=most).fit(X, y)
        for most in (200, None)
    )
    assert_allclose(
        shared.predict_proba(X[:500]), exact.predict_proba(X[:500]), atol=0.02
    )
    stored = pickle.dumps(shared)
    assert len(stored) < len(pickle.dumps(exact)) / 2
    assert_array_equal(pickle.loads(stored).predict(X[:5]), "rare")


@pytest.mark.parametrize(
    "job",
    [
        lambda X: KernelDensityDerivative(bandwidth=0.5).fit(X).score_samples(X),
        lambda X: KernelDensityDerivative(0, "biweight", 5).fit(X).evaluate(X),
        lambda X: AdaptiveKernelDensity(max_components=None).fit(X).score_samples(X),
        lambda X: TabularKernelDensity(max_components=None).fit(X).score_samples(X),
        KernelOutlierDetector(max_components=None).fit,
        KernelOutlierDetector(0.5).fit,
        ModeClustering(1.0).fit,
        lambda X: UCV(algorithm="exact").fit(X.reshape(-1, 1)),
    ],
)
def test_a_long_quadratic_job_says_so_once_and_before_it_starts(job, monkeypatch, rng):
    monkeypatch.setattr("skkedd._sums.execution._FEW_ROWS", 300)
    monkeypatch.setattr("skkedd._sums.execution._SECONDS_PER_TERM", 1e-2)
    X = rng.normal(size=(600, 3))
    with pytest.raises(BandwidthWarning, match=r"minutes.*max_components") as raised:
        job(X)
    assert any(entry.name == "announce" for entry in raised.traceback)
    with warnings.catch_warnings(record=True, action="always") as caught:
        job(X)
    assert len(caught) == 1


@pytest.mark.parametrize("seed", range(6))
def test_a_handful_of_rows_with_two_kernels(seed):
    X = np.random.default_rng(seed).normal(size=(3, 2))
    assert np.isfinite(KernelOutlierDetector(max_components=2).fit(X).offset_)


def test_a_new_label_is_rarer_than_any_of_a_large_table(rng):
    frame = pd.DataFrame({"x": rng.normal(size=100_000), "label": "common"})
    frame.loc[:1] = 0.0, "rare"
    frame.loc[1, "x"] = 0.1
    fitted = KernelOutlierDetector(max_components=20, novelty=True).fit(frame)
    new, rare = fitted.score_samples(pd.DataFrame({"x": 0.0, "label": ["new", "rare"]}))
    assert new < rare
