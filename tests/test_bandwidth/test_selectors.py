import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import SELECTORS, fit, mixture, naive_criterion, quietly
from scipy.optimize import minimize_scalar
from scipy.stats import gaussian_kde
from sklearn.base import clone
from sklearn.datasets import load_wine

from skkedd import (
    AMISE,
    BCV,
    CCV,
    MCV,
    MLCV,
    TCV,
    UCV,
    AutoBandwidth,
    BandwidthSelector,
    BandwidthWarning,
)
from skkedd._kde import KernelDensityDerivative
from skkedd.datasets import marron_wand
from skkedd.kernels import get_kernel

X = mixture(120)
BY_NAME = {
    "ucv": UCV(),
    "bcv1": BCV(),
    "bcv2": BCV(which=2),
    "ccv": CCV(),
    "mcv": MCV(),
    "tcv": TCV(),
    "mlcv": MLCV(),
}


@pytest.mark.parametrize("name", BY_NAME)
@pytest.mark.parametrize(("r", "weighted"), [(0, False), (1, True), (2, False)])
def test_criterion_is_the_papers_double_sum(name, r, weighted, rng):
    weights = rng.uniform(0.5, 1, len(X)) if weighted else None
    with quietly():
        selector = (
            clone(BY_NAME[name])
            .set_params(deriv_order=r)
            .fit(X[:, None], sample_weight=weights)
        )
    h = [0.15, 0.4, 1.1]
    assert_allclose(
        selector.criterion(h),
        [naive_criterion(name, X, v, r, weights=weights) for v in h],
        1e-9,
    )
    assert_allclose(
        selector.criterion_values_, selector.criterion(selector.bandwidths_)
    )
    assert selector.criterion_value_ == selector.criterion(selector.bandwidth_)


@pytest.mark.parametrize(
    ("name", "kernel", "r"),
    [
        ("ucv", "gaussian", 1),
        ("ucv", "tricube", 1),
        ("mlcv", "cosine", 0),
        ("tcv", "uniform", 0),
    ],
)
def test_tiled_sums_are_the_double_sum_too(name, kernel, r):
    x = mixture(900)
    with quietly():
        selector = clone(BY_NAME[name]).set_params(
            deriv_order=r, kernel=kernel, algorithm="exact"
        )
        selector.set_params(lower=0.9, upper=0.91, tol=0.1).select(x)
    assert_allclose(
        selector.criterion(0.7), naive_criterion(name, x, 0.7, r, kernel), 1e-10
    )


@pytest.mark.parametrize("name", ["ucv", "bcv1", "bcv2", "ccv", "mcv", "mlcv"])
def test_optimum_is_found_to_1e_6(name):
    h, sign = clone(BY_NAME[name]).select(X), -1 if name == "mlcv" else 1
    best = minimize_scalar(
        lambda step: sign * naive_criterion(name, X, h * (1 + step)),
        bounds=(-0.05, 0.05),
        options={"xatol": 1e-9},
    )
    assert abs(best.x) < 1e-6


class TwoWells(BandwidthSelector):
    def objective(self, h, problem):
        return min(np.log(h / 0.1) ** 2 - 5, np.log(h / 0.7) ** 2 - 4)


def test_the_basin_at_the_largest_h_wins():
    assert TwoWells().select(X) == pytest.approx(0.7, rel=1e-6)
    assert TwoWells(lower=0.01, upper=0.3).select(X) == pytest.approx(0.1, rel=1e-6)
    assert TwoWells(lower=0.695, upper=3).select(X) == pytest.approx(0.7, rel=1e-6)


def test_ripples_are_no_basins():
    selector = UCV(kernel="uniform").fit(X[:, None])
    everywhere = selector.criterion(np.geomspace(0.2, 3, 600))
    assert selector.criterion_value_ <= everywhere.min() + 1e-3 * np.ptp(everywhere)


@pytest.mark.parametrize("selector", SELECTORS, ids=str)
def test_the_users_edge_is_returned_with_a_warning(selector):
    with pytest.warns(BandwidthWarning, match="`lower`.*Widen"):
        assert (
            clone(selector).set_params(lower=0.41, upper=0.45).select(mixture(300))
            == 0.41
        )
    with pytest.warns(BandwidthWarning, match="`upper`"):
        assert (
            clone(selector)
            .set_params(lower=0.04, upper=0.05)
            .select(np.linspace(0, 30, 200))
            == 0.05
        )


def test_without_an_optimum_the_plug_in_stands_in():
    x = np.random.default_rng(1).normal(size=12)
    with pytest.warns(BandwidthWarning, match="no interior optimum.*plug-in"):
        assert BCV().select(x) == pytest.approx(AMISE().select(x))


@pytest.mark.parametrize(
    ("selector", "converted"),
    [
        (UCV(1, "biweight"), False),
        (UCV(1, "epanechnikov"), True),
        (TCV(2, "triweight"), True),
        (MCV(0, "biweight"), False),
        (MCV(1, "tricube"), True),
        (BCV(1, "triweight"), False),
        (BCV(0, "cosine"), True),
        (BCV(0, "triweight", which=2), True),
        (CCV(0, "tricube"), True),
    ],
    ids=str,
)
def test_a_kernel_that_falls_short_is_converted(selector, converted):
    with quietly():
        h, gaussian = (
            selector.select(X),
            clone(selector).set_params(kernel=None).select(X),
        )
    assert selector.converted_ == converted
    assert selector.selection_kernel_.name == (
        "gaussian" if converted else selector.kernel
    )
    if converted:
        r = selector.deriv_order
        ours, theirs = (
            k.roughness(r) / k.moment(2) ** 2
            for k in map(get_kernel, (selector.kernel, "gaussian"))
        )
        assert h == pytest.approx(gaussian * (ours / theirs) ** (1 / (2 * r + 5)))


def test_the_estimator_fills_in_what_is_none():
    selector = UCV()
    estimator = fit(X, 1, "triweight", selector)
    assert estimator.bandwidth_ == UCV(1, "triweight").select(X)
    assert not hasattr(selector, "bandwidth_")
    assert fit(X, 2, bandwidth=UCV(0)).bandwidth_ == UCV().select(X)
    assert fit(
        X, 0, "epanechnikov", UCV(kernel="gaussian")
    ).bandwidth_ == pytest.approx(2.2138 * UCV().select(X), rel=1e-4)
    assert fit(X, 2, bandwidth="MLCV").bandwidth_ == MLCV().select(X)
    assert fit(X, bandwidth="bcv2").selector_.which == 2


@pytest.mark.parametrize("r", range(3))
def test_amise_estimates_the_true_optimum(r):
    density, n = marron_wand(6), 200_000
    best = minimize_scalar(lambda h: density.mise(n, h, r), bounds=(0.02, 1)).x
    selector = AMISE(r).fit(density.sample(n, 0)[:, None])
    assert selector.bandwidth_ == pytest.approx(best, rel=0.08)
    assert selector.criterion_value_ == pytest.approx(selector.criterion_values_.min())
    assert AMISE(r, stages=0).select(X) == pytest.approx(
        fit(X, r, bandwidth="silverman").bandwidth_
    )


@pytest.mark.parametrize("rule", ["scott", "silverman"])
def test_rules_of_thumb_are_scipys(rule, rng):
    for table in (X[:, None], rng.normal(size=(100, 3)) * [1, 10, 100]):
        expected = np.sqrt(np.diag(gaussian_kde(table.T, rule).covariance))
        assert_allclose(fit(table, bandwidth=rule).bandwidth_, expected)
    h = fit(X, bandwidth=rule).bandwidth_
    assert fit(X, 0, "epanechnikov", rule).bandwidth_ == pytest.approx(
        2.2138 * h, rel=1e-4
    )
    assert fit(X, 2, bandwidth=rule).bandwidth_ > 1.3 * h


def test_trim():
    assert TCV(trim=0).select(X) == pytest.approx(UCV().select(X), rel=1e-5)
    assert TCV(1, trim=1 / len(X)).select(X) == TCV(1).select(X)
    sd = X.std(ddof=1)
    assert TCV(1, trim="scale").select(X) == pytest.approx(
        sd * TCV(1).select(X / sd), rel=1e-5
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("k", "n", "r"), [(1, 500, 0), (3, 2000, 0), (10, 2000, 1), (14, 5000, 2)]
)
def test_auto_is_close_to_the_best_error(k, n, r):
    density, grid = marron_wand(k), np.geomspace(0.005, 1, 25)
    samples = [density.sample(n, seed) for seed in range(3)]
    ours = sum(density.ise(x, AutoBandwidth(r).select(x), r) for x in samples)
    assert ours < 1.6 * sum(density.ise(x, grid, r).min() for x in samples)


@pytest.mark.parametrize(
    "selector", [UCV(), AutoBandwidth(), AutoBandwidth(1)], ids=str
)
def test_the_range_follows_the_optimum_to_a_narrow_spike(selector, rng):
    x = np.append(rng.normal(size=1400), rng.normal(0.5, 1e-4, 600))
    with quietly():
        assert 1e-5 < selector.select(x) < 1e-4


def test_a_subclass_with_a_new_objective_does_not_inherit_shortcuts():
    class Fixed(AMISE):
        def objective(self, h, problem):
            return np.log(h / 0.5) ** 2

    class Mixin:
        objective = Fixed.objective

    class Mixed(Mixin, AutoBandwidth):
        pass

    assert Fixed().select(X) == pytest.approx(0.5)
    assert Mixed().select(X) == pytest.approx(0.5)
    assert not Fixed().fit(np.column_stack([X, X[::-1]])).joint_
    with pytest.raises(NotImplementedError, match="Override objective"):
        BandwidthSelector().select(X)


@pytest.mark.parametrize(
    ("selector", "message"),
    [(MCV(1), "most that any density"), (CCV(3), "noise can explain")],
)
def test_an_implausible_optimum_warns(selector, message):
    with pytest.warns(BandwidthWarning, match=message):
        selector.select(load_wine().data[:, 6])


def test_a_warning_that_is_raised_leaves_the_selector_unfitted():
    selector = UCV(upper=1e-3)
    with pytest.raises(BandwidthWarning):  # the tests turn it into an error
        selector.select(mixture(200))
    assert vars(selector) == vars(UCV(upper=1e-3))


@pytest.mark.parametrize("boundary", ["reflect", "periodic"])
def test_a_selector_alone_takes_bounds_as_an_estimator_does(boundary, rng):
    X = rng.beta(1, 3, (400, 1))
    options = {"bounds": (0, 1), "boundary": boundary}
    inside = KernelDensityDerivative(bandwidth="amise", **options).fit(X)
    assert AMISE(**options).fit(X).bandwidth_ == inside.bandwidth_
    assert AMISE().fit(X).bandwidth_ != inside.bandwidth_


def test_auto_finds_a_few_small_groups():
    centres = np.repeat([0, 10, 20, 30, 40], 8)
    samples = (np.random.default_rng(seed).normal(centres) for seed in range(10))
    assert sum(len(fit(x, 1).modes(level=None)) == 5 for x in samples) >= 9
