"""The binned algorithm against the exact one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import AWKWARD, awkward, fit, quietly
from sklearn.base import clone

from skkedd import AMISE, BCV, CCV, MCV, MLCV, TCV, UCV, AutoBandwidth, SheatherJones
from skkedd.kernels import KERNEL_NAMES, get_kernel

ALGORITHMS = ("exact", "binned")


def both(selector, x, weights=None):
    with quietly():
        return [
            clone(selector)
            .set_params(algorithm=a)
            .fit(x[:, None], sample_weight=weights)
            for a in ALGORITHMS
        ]


@pytest.fixture
def always_bin(monkeypatch):
    """Short samples with rough kernels are otherwise summed from a list of pairs."""
    monkeypatch.setattr("skkedd._sums.univariate.UnivariateSums._has_few_values", False)


def weights_for(name, n):
    return (
        np.random.default_rng(1).uniform(0.1, 1, n)
        if name in ("lognormal", "clusters")
        else None
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", AWKWARD)
def test_gaussian_bandwidths(name):
    x = awkward(name, 400)
    for selector in (
        UCV(),
        UCV(2),
        BCV(1),
        BCV(which=2),
        CCV(1),
        MCV(2),
        MLCV(),
        AMISE(2),
        SheatherJones(),
        AutoBandwidth(1),
    ):
        exact, binned = both(selector, x, weights_for(name, len(x)))
        assert binned.bandwidth_ == pytest.approx(exact.bandwidth_, rel=1e-4), selector


ROUGH = [
    TCV(1),
    UCV(0, "epanechnikov"),
    UCV(0, "uniform"),
    MLCV(0, "triangular"),
    UCV(1, "biweight"),
    BCV(0, "tricube"),
    MLCV(0, "uniform"),
]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "selector"),
    [(name, ROUGH[(k + j) % 7]) for k, name in enumerate(AWKWARD) for j in (0, 2, 3)],
    ids=str,
)
@pytest.mark.usefixtures("always_bin")
def test_rough_bandwidths(name, selector):
    x = awkward(name, 300)
    exact, binned = both(selector, x, weights_for(name, len(x)))
    sign = -1 if isinstance(selector, MLCV) else 1
    as_good = sign * (exact.criterion(binned.bandwidth_) - exact.criterion_value_) <= 0
    assert as_good or binned.bandwidth_ == pytest.approx(exact.bandwidth_, rel=0.01)


@pytest.mark.parametrize("name", AWKWARD)
@pytest.mark.parametrize("kernel", KERNEL_NAMES)
def test_estimates_and_log_densities(name, kernel):
    x = awkward(name, 1500)
    queries = np.concatenate(
        [x[-80:], x[:80] + 0.3, np.sort(x)[700] + np.linspace(-15, 15, 151), [-1e7]]
    )
    exact, binned = (
        fit(x, 0, kernel, 0.3, algorithm=a, sample_weight=weights_for(name, len(x)))
        for a in ALGORITHMS
    )
    for r in range(min(get_kernel(kernel).smoothness, 3) + 1):
        expected, tolerance = (
            exact.evaluate(queries, r),
            1e-6 if kernel == "gaussian" else 1e-4,
        )
        assert_allclose(
            binned.evaluate(queries, r),
            expected,
            rtol=0,
            atol=tolerance * np.abs(expected).max(),
        )
    assert binned.evaluate(queries).min() >= 0
    assert_allclose(
        binned.score_samples(queries), exact.score_samples(queries), rtol=0, atol=1e-4
    )
    assert_allclose(binned.cdf(queries), exact.cdf(queries), rtol=0, atol=1e-6)


def test_a_million_rounded_values():
    # Cancellation in a smooth third derivative is the hardest case for binning.
    x = awkward("rounded", 10**6)
    exact, binned = (
        fit(x, 3, bandwidth=0.15, algorithm=a).evaluate() for a in ALGORITHMS
    )
    assert_allclose(binned, exact, rtol=0, atol=1e-6 * np.abs(exact).max())


@pytest.mark.parametrize(
    ("kernel", "d"), [("gaussian", 1), ("uniform", 1), ("tricube", 1), ("gaussian", 2)]
)
def test_a_value_does_not_depend_on_the_other_queries(kernel, d, rng):
    estimator = fit(rng.standard_t(5, (5000, d)), 0, kernel, 0.3)
    queries = rng.standard_cauchy((40, d))
    alone = [estimator.score_samples(query[None])[0] for query in queries]
    assert_allclose(estimator.score_samples(queries), alone, rtol=1e-11)


def test_points_on_the_edge_of_a_flat_kernel_count_alike(rng):
    x, queries = rng.integers(0, 400, 5000) / 10, np.arange(400) / 10
    exact, binned = (fit(x, 0, "uniform", 3.3, algorithm=a) for a in ALGORITHMS)
    assert_allclose(binned.evaluate(queries), exact.evaluate(queries), rtol=1e-12)
    assert_array_equal(binned.score_samples([-3.31, 43.21]), -np.inf)


@pytest.mark.slow
@pytest.mark.parametrize("name", AWKWARD)
def test_two_features(name, rng):
    X = np.column_stack([awkward(name, 1500), rng.normal(size=1500)])
    queries = np.concatenate([X[-100:], X[5] + rng.normal(0, 4, (200, 2))])
    exact, binned = (fit(X, bandwidth=[0.6, 0.4], algorithm=a) for a in ALGORITHMS)
    assert_allclose(
        binned.score_samples(queries), exact.score_samples(queries), rtol=0, atol=1e-3
    )
    for r in range(3):
        expected = exact.evaluate(queries, r)
        assert_allclose(
            binned.evaluate(queries, r),
            expected,
            rtol=0,
            atol=1e-5 * np.abs(expected).max(),
        )
    for selector in (UCV(), AutoBandwidth(1)):
        with quietly():
            h = [
                clone(selector).set_params(algorithm=a).select(X[-300:])
                for a in ALGORITHMS
            ]
        assert_allclose(*h, rtol=0.01)
