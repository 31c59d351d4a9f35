import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import AWKWARD, SELECTORS, awkward, fit, mixture, naive_estimate, quietly
from scipy.special import ndtr
from sklearn.base import clone
from sklearn.utils import estimator_html_repr

from skkedd import (
    AMISE,
    UCV,
    BandwidthSelector,
    BandwidthWarning,
    KernelDensityDerivative,
)
from skkedd._data.streaming.summary import Digest, Summary

N = 300_000  # more than wait as rows
MIXTURE = mixture(N)
pytestmark = pytest.mark.filterwarnings("ignore:The estimate for X has about")


def streamed(x, cuts=7, weights=None, **options):
    estimator = KernelDensityDerivative(**options)
    for rows in np.array_split(np.arange(len(x)), cuts):
        estimator.partial_fit(
            x[rows, None], None, None if weights is None else weights[rows]
        )
    return estimator


def assert_like_one_fit(x, cuts=7, weights=None, **options):
    found = streamed(x, cuts, weights, **options)
    expected = fit(x, sample_weight=weights, **options)
    assert found.bandwidth_ == pytest.approx(expected.bandwidth_, rel=0.01)
    curve = expected.evaluate(points := x[:: len(x) // 500])
    assert_allclose(found.evaluate(points), curve, atol=1e-4 * np.abs(curve).max())


@pytest.mark.slow
@pytest.mark.parametrize("name", AWKWARD)
@pytest.mark.parametrize("arrange", [np.asarray, np.sort])
def test_awkward_data_in_any_order(name, arrange):
    assert_like_one_fit(arrange(awkward(name, N)), [1, 2, 140_000, 290_000])


SOURCES = {
    "drifting": lambda z: z * np.geomspace(0.1, 3, N) + np.linspace(0, 30, N),
    "constant start": lambda z: np.r_[np.full(20_000, 0.5), z],
    "scattered zeros": lambda z: z * (np.arange(N) % 300 > 0),
    "finely rounded": lambda z: z.round(4),
    "rounded heavy tails": lambda z: np.tan(np.pi * ndtr(z)).round(3),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SOURCES)
def test_drift_ties_and_rounding(rng, name):
    assert_like_one_fit(SOURCES[name](rng.normal(size=N)), 15)


def test_a_stand_in_on_a_point_mass_leaves_it_exact():
    mass, stand_in = (
        Digest(*np.array([[1.0], [w], [1], [b]])) for w, b in [(200, 0), (1, 0.1)]
    )
    assert np.ravel(Digest.joined([mass, stand_in])).tolist() == [1, 201, 1, 0]


def test_repeated_rows_are_allowed_for(rng):
    x = MIXTURE[:100_000].repeat(rng.geometric(0.25, 100_000))
    with pytest.warns(BandwidthWarning, match="count its repeated values"):
        assert streamed(x).bandwidth_ == pytest.approx(fit(x).bandwidth_, rel=0.05)


def test_tallies_of_finely_rounded_values_are_no_repeats(rng):
    x, counts = np.unique(rng.normal(size=N).round(5), return_counts=True)
    assert_like_one_fit(x, weights=counts)


@pytest.mark.slow
@pytest.mark.parametrize("selector", SELECTORS, ids=str)
def test_every_selector(selector):
    assert_like_one_fit(MIXTURE, bandwidth=selector)


@pytest.mark.parametrize(
    "options",
    [
        {"deriv_order": 2},
        {"kernel": "biweight", "bandwidth": "ucv"},
        {"bounds": (-9, None)},
        {"bounds": (0, 4), "boundary": "periodic"},
    ],
    ids=str,
)
def test_options(options):
    assert_like_one_fit(MIXTURE, **options)


WEIGHTS = {
    "relative": lambda rng: rng.lognormal(size=N),
    "tiny": lambda rng: rng.random(N) * 1e-200,
    "counts": lambda rng: rng.integers(4, size=N),
    "whole at first": lambda rng: np.r_[np.full(N // 2, 2), rng.random(N // 2)],
    "zero at first": lambda rng: np.r_[np.zeros(N // 3), rng.random(2 * N // 3)],
    "of two magnitudes": lambda rng: np.repeat([0.5, 1e60], N // 2),
}


@pytest.mark.parametrize("name", WEIGHTS)
def test_weights(rng, name):
    assert_like_one_fit(MIXTURE, 6, WEIGHTS[name](rng))


def test_a_compressed_summary_keeps_moments_and_kernel_sums(rng):
    x, weights = np.sort(rng.standard_t(4, 400_000)), rng.random(400_000)
    parts = np.array_split(np.arange(len(x)), 20)
    digest = Summary.merged([Summary.of(x[p], weights[p]) for p in parts]).digest
    assert len(digest.x) <= 2**16 and digest.blur.any()
    for power in range(4):
        assert digest.weights @ digest.x**power == pytest.approx(weights @ x**power)
    found = naive_estimate(digest.x, x[::40_000], 0.02, 0, weights=digest.weights)
    assert_allclose(
        found, naive_estimate(x, x[::40_000], 0.02, 0, weights=weights), 1e-6
    )


def test_every_method_answers():
    found, expected = streamed(MIXTURE), fit(MIXTURE)
    points = np.linspace(-3, 3, 9)
    for call in (
        lambda e: e.modes(level=0.95),
        lambda e: e.antimodes(level=0.95),
        lambda e: e.cdf(points),
        lambda e: e.ppf([0.01, 0.3]),
        lambda e: e.score_samples(points),
        lambda e: e.confidence_band(points),
        lambda e: e.selector_.criterion(0.1),
        lambda e: e.grid(3),
    ):
        assert_allclose(call(found), call(expected), rtol=1e-4, atol=1e-6)
    assert found.sample(20_000, 0).std() == pytest.approx(MIXTURE.std(), rel=0.02)


@pytest.mark.slow
def test_stand_ins_make_no_significant_mode(rng):
    estimator = KernelDensityDerivative(bandwidth=0.01)
    for _ in range(8):
        estimator.partial_fit(rng.normal(size=(10**6, 1)))
    assert (
        len(estimator.modes(level=None)) > 20 and len(estimator.modes(level=0.95)) == 1
    )


@pytest.mark.parametrize("d", [1, 3])
def test_few_rows_or_several_features_give_exactly_one_fit(rng, d):
    X, weights = rng.normal(size=(200, d)), rng.random(200)
    estimator = KernelDensityDerivative().fit(X[:50], sample_weight=weights[:50])
    for k in range(50, 200):
        estimator.partial_fit(X[[k]], sample_weight=weights[[k]])
    expected = fit(X, sample_weight=weights).evaluate(X)
    assert_allclose(estimator.evaluate(X), expected, rtol=1e-6)


class Counting(UCV):
    calls = 0

    def objective(self, h, problem):
        Counting.calls += 1
        return super().objective(h, problem)


def test_the_bandwidth_is_chosen_once_and_only_when_needed():
    Counting.calls = 0
    estimator = streamed(MIXTURE, bandwidth=Counting())
    pickle.dumps(estimator), repr(estimator), clone(estimator)
    estimator_html_repr(estimator), dir(estimator)
    assert Counting.calls == 0
    h = estimator.set_params(bandwidth=9.0).bandwidth_  # as it was when rows were added
    calls, _ = Counting.calls, estimator.evaluate()
    assert h < 0.1 and Counting.calls == calls > 0
    assert estimator.partial_fit(MIXTURE[:5]).bandwidth_ == 9


@pytest.mark.slow
@pytest.mark.parametrize("is_used_midway", [False, True])
def test_a_pickle_resumes_alike_and_is_small(rng, is_used_midway):
    chunks = rng.standard_t(0.9, (12, 60_000, 1))
    whole = streamed(chunks.ravel(), 12)
    estimator = streamed(chunks[:8].ravel(), 8)
    if is_used_midway:
        estimator.evaluate()
    data = pickle.dumps(estimator)
    assert len(data) < 5e6
    assert b"skkedd._streaming" not in data and b"skkedd._density.chunks" not in data
    for twin in (pickle.loads(data), copy.deepcopy(estimator)):
        for chunk in chunks[8:]:
            twin.partial_fit(chunk)
        assert_array_equal(twin.evaluate([0, 1, 900]), whole.evaluate([0, 1, 900]))
    stored = pickle.loads(pickle.dumps(whole))
    assert_array_equal(stored.evaluate(chunks[0, :99]), whole.evaluate(chunks[0, :99]))


@pytest.mark.parametrize(
    ("chunk", "match"),
    [
        (pd.DataFrame({"a": [1, np.nan]}), "missing values"),
        (pd.DataFrame({"a": ["x"]}), "text"),
        (pd.DataFrame({"b": [1.0]}), "feature names"),
        (pd.DataFrame({"a": [1.0], "b": [1.0]}), "feature names"),
        (pd.DataFrame({"a": [-99.0]}), "outside bounds"),
        (pd.DataFrame({"a": [1e200]}), "limit"),
    ],
)
def test_a_bad_chunk_leaves_the_fit_as_it_was(chunk, match):
    estimator = KernelDensityDerivative(bounds=(-9, None))
    with pytest.raises(ValueError, match="missing values"):
        estimator.partial_fit([[np.nan]])
    assert not hasattr(estimator, "n_features_in_")
    before = pickle.dumps(estimator.partial_fit(pd.DataFrame({"a": MIXTURE})))
    with pytest.raises(ValueError, match=match):
        estimator.partial_fit(chunk)
    assert pickle.dumps(estimator) == before


def test_bad_parameters_show_at_once():
    for bad in {"bandwidth": "ucw"}, {"bandwidth": -1}, {"deriv_order": 0.5}:
        with pytest.raises(ValueError, match=r"(?i)bandwidth|deriv_order"):
            KernelDensityDerivative(**bad).partial_fit([[1.0]])
    with pytest.raises(ValueError, match="bounds or boundary has changed"):
        streamed(MIXTURE[:9]).set_params(bounds=(0, None)).partial_fit([[1.0]])


def test_a_reused_buffer_is_copied():
    estimator, buffer = KernelDensityDerivative(bandwidth=1.0), np.zeros((3, 1))
    estimator.partial_fit(buffer)
    buffer += 2
    assert estimator.partial_fit(buffer).cdf(1.0) == pytest.approx(0.5)


class ReadsValues(BandwidthSelector):
    def objective(self, h, problem):
        return (h - problem.x.std()) ** 2


class OwnFit(UCV):
    def fit(self, X, y=None):
        return super().fit(X[::2])


@pytest.mark.parametrize(
    "options",
    [{"algorithm": "exact"}]
    + [{"bandwidth": s} for s in (UCV(algorithm="exact"), ReadsValues(), OwnFit())],
    ids=str,
)
def test_what_needs_the_rows_says_so(options):
    with pytest.raises(ValueError, match="needs the rows"):
        streamed(MIXTURE, **options).evaluate()


@pytest.mark.parametrize(
    "options", [{"bandwidth": 1e-4}, {"kernel": "uniform"}], ids=str
)
def test_a_summary_that_is_too_coarse_warns(options):
    with pytest.warns(BandwidthWarning, match="too coarse"):
        streamed(MIXTURE, **options).evaluate([0.0])


def test_a_search_that_the_summary_cuts_short_warns(rng):
    estimator = KernelDensityDerivative()
    for _ in range(10):
        estimator.partial_fit(rng.exponential(size=(10**6, 1)))
    with pytest.warns(BandwidthWarning, match="still falls.*bounds"):
        estimator.evaluate([0.0])


def test_a_rough_log_density_warns(rng):
    with quietly():
        estimator = streamed(rng.lognormal(0, 2.5, 600_000), bandwidth=0.002)
        estimator.evaluate([1.0])
    estimator.score_samples([0.5])
    with pytest.warns(BandwidthWarning, match="sparse tails"):
        estimator.score_samples(np.geomspace(10, 1000, 50))


def test_a_selector_is_used_as_it_was_when_the_rows_came():
    X, selector = MIXTURE[:500, None], AMISE()
    estimator = KernelDensityDerivative(bandwidth=selector).partial_fit(X)
    selector.set_params(deriv_order=3)
    assert estimator.bandwidth_ == pytest.approx(AMISE().select(X))
