import pickle

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from oracles import SELECTORS, fit, mixture
from scipy.optimize import minimize_scalar
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import (
    check_dataframe_column_names_consistency,
    check_estimator,
)

from skkedd import (
    BCV,
    CCV,
    TCV,
    UCV,
    AdaptiveKernelDensity,
    BandwidthSelector,
    ConditionalKernelDensity,
    KernelDensityClassifier,
    KernelDensityDerivative,
    KernelDensityFeatures,
    KernelDensityImputer,
    KernelOutlierDetector,
    ModeClustering,
    TabularKernelDensity,
    ise_scorer,
)
from skkedd.datasets import marron_wand

X = mixture(200)[:, None]
ESTIMATORS = [
    *map(KernelDensityDerivative, range(2)),
    *SELECTORS,
    ModeClustering(),
    AdaptiveKernelDensity(),
    TabularKernelDensity(),
    ConditionalKernelDensity(),
    KernelDensityClassifier(),
    KernelOutlierDetector(),
    KernelOutlierDetector(novelty=True),
    KernelDensityImputer(),
    KernelDensityFeatures(cv=2),
]
pytestmark = pytest.mark.filterwarnings("ignore::skkedd.BandwidthWarning")


@pytest.mark.parametrize(
    "estimator", [TCV() if isinstance(e, TCV) else e for e in ESTIMATORS], ids=str
)
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
def test_check_estimator(estimator):
    check_estimator(estimator)


@pytest.mark.parametrize(
    "estimator",
    [
        KernelDensityDerivative(),
        UCV(),
        TabularKernelDensity(),
        ConditionalKernelDensity(),
        ModeClustering(),
        KernelDensityClassifier(),
        KernelOutlierDetector(novelty=True),
        KernelDensityImputer(),
        KernelDensityFeatures(cv=2),
    ],
    ids=str,
)
def test_column_names(estimator):
    check_dataframe_column_names_consistency(type(estimator).__name__, estimator)


class Doubler(TransformerMixin, BaseEstimator):
    def fit(self, X, y=None):
        return self

    def transform(self, X):
        return 2 * X


class OwnUCV(BandwidthSelector):
    """A user's selector, from a plain function and with a parameter of its own."""

    def __init__(self, reach=np.inf):
        self.reach = reach

    def objective(self, h, problem):
        K = problem.kernel
        pairs = problem.pair_mean(
            lambda u: K.convolution(u) - 2 * K.derivative(u), h, self.reach
        )
        return (K.roughness() / problem.n + pairs) / h


@pytest.mark.parametrize(
    "options", [{}, {"bounds": (-4, None)}, {"algorithm": "binned"}]
)
def test_a_users_selector_works_as_a_built_in_one(options, rng):
    weights = rng.random(len(X))
    expected = fit(X, bandwidth="ucv", sample_weight=weights, **options).bandwidth_
    for selector in (OwnUCV(), OwnUCV(reach=13)):
        estimator = pickle.loads(
            pickle.dumps(fit(X, bandwidth=selector, sample_weight=weights, **options))
        )
        assert estimator.bandwidth_ == pytest.approx(expected, rel=1e-4)
    assert OwnUCV().select(np.hstack([X, 5 * X[::-1]])).shape == (2,)


@pytest.mark.parametrize(
    ("estimator", "grid", "best"),
    [
        (KernelDensityDerivative(), {"bandwidth": [0.01, 0.25, 2]}, 1),
        (
            KernelDensityDerivative(1, bandwidth=UCV()),
            {"bandwidth__upper": [0.03, 1.0]},
            1,
        ),
        (
            KernelDensityDerivative(1),
            {"bandwidth": [3.0, UCV(), BCV(which=2, upper=0.02), CCV(upper=0.02)]},
            1,
        ),
        (KernelDensityDerivative(), {"bandwidth": [OwnUCV(), 3.0]}, 0),
        (UCV(1), {"lower": [2.0, None]}, 1),
    ],
)
def test_grid_search(estimator, grid, best):
    search = GridSearchCV(estimator, grid, cv=3, error_score="raise").fit(X)
    assert search.best_index_ == best
    assert np.isfinite(ise_scorer(search, X))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("r", "kernel", "ratio"),
    [
        (1, "gaussian", 1),
        (2, "gaussian", 1),
        (1, "epanechnikov", 2.153),
        (2, "triweight", 2.875),
    ],
)
def test_a_grid_search_lands_near_the_true_best_bandwidth(r, kernel, ratio):
    density, n = marron_wand(7), 4000
    best = (
        ratio
        * minimize_scalar(lambda h: density.mise(0.8 * n, h, r), bounds=(0.05, 1)).x
    )
    grid = {"bandwidth": best * np.geomspace(1 / 3, 3, 9)}
    search = GridSearchCV(KernelDensityDerivative(r, kernel), grid).fit(
        density.sample(n, 0)[:, None]
    )
    assert 0.7 < search.best_params_["bandwidth"] / best < 1.4


def test_pipeline_and_cross_validation():
    pipeline = make_pipeline(StandardScaler(), KernelDensityDerivative(1)).fit(100 * X)
    scaled = StandardScaler().fit_transform(X)
    assert_allclose(
        pipeline.score_samples(100 * X), fit(scaled, 1).evaluate(scaled), atol=1e-5
    )
    assert_array_equal(
        cross_val_score(pipeline, X), cross_val_score(pipeline, X, scoring=ise_scorer)
    )
    compact = KernelDensityDerivative(0, "uniform", 0.02)
    assert np.isinf(cross_val_score(compact, X)).all()
    assert np.isfinite(
        cross_val_score(compact, X, scoring=pickle.loads(pickle.dumps(ise_scorer)))
    ).all()


@pytest.mark.parametrize("scoring", [None, ise_scorer])
@pytest.mark.parametrize("estimator", [KernelDensityDerivative(1), UCV(1)], ids=str)
def test_metadata_routing(estimator, scoring, rng):
    weights = rng.random(len(X))
    expected = [
        clone(estimator)
        .fit(X[train], sample_weight=weights[train])
        .score(X[test], sample_weight=weights[test])
        for train, test in KFold(2).split(X)
    ]
    with sklearn.config_context(enable_metadata_routing=True):
        routed = (
            clone(estimator)
            .set_fit_request(sample_weight=True)
            .set_score_request(sample_weight=True)
        )
        scores = cross_val_score(
            routed, X, cv=2, scoring=scoring, params={"sample_weight": weights}
        )
    assert_allclose(scores, expected)


def test_a_scorer_passes_through_steps_without_a_fit():
    plain = KernelDensityDerivative().fit(2 * X)
    steps = make_pipeline(Doubler(), clone(plain))
    assert ise_scorer(steps.fit(X), X) == pytest.approx(ise_scorer(plain, 2 * X))


@pytest.mark.parametrize(
    ("estimator", "n_columns"),
    [
        (KernelDensityDerivative(), 5001),
        (UCV(), 5001),
        (AdaptiveKernelDensity(), 2001),
        (TabularKernelDensity(), 2001),
        (KernelDensityImputer(), 2001),
        (KernelOutlierDetector(), 2001),
    ],
    ids=str,
)
def test_too_many_columns_are_refused(estimator, n_columns, rng):
    with pytest.raises(ValueError, match=f"{n_columns:,} columns, and the limit.*PCA"):
        clone(estimator).fit(rng.normal(size=(5, n_columns)))


def test_too_many_classes_are_refused_with_a_way_out(rng):
    table, y = rng.normal(size=(1200, 2)), np.arange(1200) % 501
    with pytest.raises(ValueError, match=r"501 classes.*bandwidth='scott'"):
        KernelDensityClassifier().fit(table, y)
    assert len(KernelDensityClassifier("scott").fit(table, y).classes_) == 501


def test_explanations_follow_the_configured_output():
    detector = KernelOutlierDetector().fit(np.c_[X, X[::-1]])
    with sklearn.config_context(transform_output="pandas"):
        assert detector.explain().columns.tolist() == ["x0", "x1"]
    assert isinstance(detector.explain(), np.ndarray)


@pytest.mark.parametrize("r", [0, 1])
def test_a_search_on_rounded_rows_picks_no_spikes(r, rng):
    rows = rng.normal(10, 3, (2000, 1)).round()
    grid = {"bandwidth": np.geomspace(0.03, 3, 15)}
    search = GridSearchCV(KernelDensityDerivative(r), grid, scoring=ise_scorer, cv=3)
    assert 0.45 < search.fit(rows).best_params_["bandwidth"] < 1.7
