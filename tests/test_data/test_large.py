"""Samples that are large enough to be summarised in one pass over unsorted rows."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import AWKWARD, awkward, fit, mixture, quietly

from skkedd import AMISE, CCV, MLCV, TCV, UCV, SelectionProblem, SheatherJones, sizer
from skkedd._data.points import Points
from skkedd._data.sample import read_sample
from skkedd._sums.execution import Execution

N = 24_000  # just large enough, as the exact sums take quadratic time
WEIGHTS = np.random.default_rng(1).lognormal(size=N)
HEAVY = np.append(WEIGHTS[1:], 500.5)


def exact_objective(estimator, x, weights, bounds):
    selector = estimator.selector_
    sample = read_sample(x[:, None], weights, bounds=bounds)
    execution = Execution("exact")
    problem = SelectionProblem(
        sample, selector.kernel_, selector.deriv_order_, execution
    )
    return lambda h: selector.objective(h, problem)


@pytest.mark.parametrize(
    ("name", "selector", "weights", "bounds"),
    [
        ("cauchy", UCV(1), WEIGHTS, None),
        ("claw", CCV(), None, (-4.7, None)),
        ("claw", MLCV(), HEAVY, None),
    ],
    ids=lambda value: str(value)[:12],
)
@pytest.mark.slow
def test_the_optimum_is_that_of_the_exact_criterion(name, selector, weights, bounds):
    x = awkward(name, N)
    with quietly():
        estimator = fit(x, bandwidth=selector, bounds=bounds, sample_weight=weights)
    # Exact sums take seconds, so a parabola through three of them stands for a search.
    steps, objective = (
        np.array([-2e-3, 0, 2e-3]),
        exact_objective(estimator, x, weights, bounds),
    )
    a, b, _ = np.polyfit(
        steps, [objective(estimator.bandwidth_ * np.exp(s)) for s in steps], 2
    )
    assert a > 0
    assert abs(b / (2 * a)) < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("name", ["lognormal", "clusters", "rounded", "offset"])
def test_plug_in_bandwidths(name):
    x = awkward(name, N)
    exact, binned = (AMISE(stages=1, algorithm=a).select(x) for a in ("exact", "auto"))
    assert binned == pytest.approx(exact, rel=1e-4)


@pytest.mark.parametrize(
    "selector",
    [UCV(0, "epanechnikov"), MLCV(0, "biweight"), TCV()],
    ids=str,
)
@pytest.mark.slow
def test_rough_bandwidths(selector):
    x = awkward("claw", N)
    with quietly():
        estimator = fit(x, 0, selector.kernel or "gaussian", selector)
    h, objective = estimator.bandwidth_, exact_objective(estimator, x, None, None)
    # Within 1%, or on a ripple that is as low as the ends of that range.
    assert objective(h) <= max(objective(0.98 * h), objective(1.02 * h))


@pytest.mark.slow
@pytest.mark.parametrize("name", AWKWARD)
@pytest.mark.parametrize(
    ("h", "weights"), [(0.02, None), (0.3, HEAVY)], ids=["0.02", "0.3"]
)
def test_estimates(name, h, weights):
    x = awkward(name, N)
    queries = np.r_[x[-40:], np.sort(x)[N // 3] + np.linspace(-9, 9, 91), -1e7]
    bounds = (x.min(), None) if weights is not None and name != "offset" else None
    exact, binned = (
        fit(x, bandwidth=h, bounds=bounds, algorithm=a, sample_weight=weights)
        for a in ("exact", "auto")
    )
    for r in range(4):
        expected = exact.evaluate(queries, r)
        atol = 1e-6 * np.abs(expected).max()
        assert_allclose(binned.evaluate(queries, r), expected, rtol=0, atol=atol)
    assert_allclose(
        binned.score_samples(queries), exact.score_samples(queries), 0, 1e-4
    )
    assert_allclose(binned.cdf(queries), exact.cdf(queries), rtol=0, atol=1e-6)


def test_modes():
    exact, binned = (
        fit(mixture(N), bandwidth=0.1, algorithm=a) for a in ("exact", "auto")
    )
    assert_allclose(
        binned.modes(level=None), exact.modes(level=None), rtol=0, atol=1e-7
    )


def arrangements(x):
    order = np.argsort(x)
    yield from (order, order[::-1])
    for period in (2, 60, 2000):  # every period-th row comes from one narrow slice
        yield order.reshape(period, -1).T.ravel()


@pytest.mark.slow
@pytest.mark.parametrize("name", AWKWARD)
@pytest.mark.parametrize("weights", [None, WEIGHTS], ids=["plain", "weighted"])
def test_row_order_changes_nothing(name, weights):
    x = awkward(name, N)

    def results(rows):
        w = None if weights is None else weights[rows]
        with quietly():
            fits = [
                fit(x[rows], r, bandwidth=b, sample_weight=w)
                for r, b in [(0, "auto"), (1, "ucv"), (0, SheatherJones())]
            ]
        return [f.bandwidth_ for f in fits], fit(
            x[rows], 0, bandwidth=0.2, sample_weight=w
        ).evaluate(x[:50])

    h, values = results(slice(None))
    for rows in arrangements(x):
        found = results(rows)
        assert_allclose(found[0], h, rtol=1e-4)
        assert_allclose(found[1], values, rtol=0, atol=1e-6 * values.max())


@pytest.mark.parametrize("name", ["mixture", "cauchy", "outlier", "rounded"])
def test_a_large_fit_never_sorts_the_rows(name, monkeypatch, rng):
    x, in_order = awkward(name, 200_000), Points.in_order

    def only_few(table):
        assert len(table) < len(x) / 5
        return in_order(table)

    monkeypatch.setattr(Points, "in_order", only_few)
    for options in (
        {},
        {"sample_weight": rng.random(len(x))},
        {"bounds": (x.min(), None)},
    ):
        with quietly():
            assert fit(x, 0, **options).evaluate(x[:99]).min() > 0
    assert sizer(x, 0.3).n_modes() >= 1


@pytest.mark.parametrize("kind", ["repeats", "point mass"])
def test_ties_are_seen_through_the_summary(kind, rng):
    x = rng.normal(size=200_000)
    tied = x.repeat(2) if kind == "repeats" else np.append(x, np.full(2000, 0.3))
    assert fit(tied).bandwidth_ == pytest.approx(fit(x).bandwidth_, rel=0.01)
