"""Tilted mirror images: one density, with a free slope at each bound."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import fit, quietly
from scipy import stats
from scipy.integrate import cumulative_trapezoid, simpson

from skkedd import (
    MLCV,
    UCV,
    KernelDensityDerivative,
    hyvarinen_scorer,
    ise_scorer,
)

RNG = np.random.default_rng(0)
FALLING = stats.truncexpon(2.5, 0, 0.4)  # on the unit interval
UNIT = FALLING.rvs(1500, RNG)
SQUARE = np.c_[UNIT[:600], 1 - UNIT[600:1200]]
GRID = np.linspace(0, 1, 2001)
WIDTHS = {"gaussian": 0.1, "triweight": 0.3, "epanechnikov": 0.22, "uniform": 0.17}
every_kernel = pytest.mark.parametrize("kernel", WIDTHS)
smooth_kernels = pytest.mark.parametrize("kernel", ["gaussian", "triweight"])


def tilted(x, order=0, kernel="gaussian", **options):
    return fit(x, order, kernel, WIDTHS[kernel], bounds=(0, 1), **options)


@smooth_kernels
def test_the_slope_at_a_bound_is_free(kernel, rng):
    x = rng.exponential(size=20_000)
    slope = fit(x, 1, kernel, bounds=(0, None))
    assert slope.evaluate([0]) == pytest.approx(-1, abs=0.2)
    assert fit(-x, 1, kernel, bounds=(None, 0)).evaluate([0]) == pytest.approx(
        -slope.evaluate([0]), rel=1e-3
    )
    assert slope.modes(level=None)[0] == 0


@every_kernel
@pytest.mark.parametrize("algorithm", ["exact", "binned"])
def test_one_feature_is_a_distribution(kernel, algorithm):
    estimator = tilted(UNIT, 0, kernel, algorithm=algorithm)
    integral = cumulative_trapezoid(estimator.evaluate(GRID), GRID, initial=0)
    assert_allclose(estimator.cdf(GRID), integral, atol=1e-4)
    assert integral[-1] == pytest.approx(1, abs=1e-4)
    assert_allclose(estimator.cdf(estimator.ppf([0.01, 0.5])), [0.01, 0.5], atol=1e-8)
    draws = estimator.sample(100_000, 0)[:, 0]
    assert_allclose(np.mean(draws < GRID[::100, None], 1), integral[::100], atol=0.005)


@smooth_kernels
def test_it_is_the_plain_sum_away_from_the_bounds(kernel):
    middle = np.linspace(0.45, 0.55, 5)
    ratios = tilted(UNIT, 0, kernel).evaluate(middle) / fit(
        UNIT, 0, kernel, WIDTHS[kernel]
    ).evaluate(middle)
    assert_allclose(ratios, ratios[0], rtol=1e-4)
    assert ratios[0] == pytest.approx(1, abs=0.06)


@smooth_kernels
def test_two_features_are_one_density(kernel):
    estimator = tilted(SQUARE, 0, kernel)
    line = GRID[::25]
    points = np.stack(np.meshgrid(line, line, indexing="ij"), -1).reshape(-1, 2)
    density = estimator.evaluate(points).reshape(81, 81)
    marginal = simpson(density, x=line)
    assert simpson(marginal, x=line) == pytest.approx(1, abs=1e-5)
    assert_allclose(estimator.marginal(0).evaluate(line), marginal, rtol=1e-4)
    conditional = estimator.condition({0: line[2]}).evaluate(line)
    assert_allclose(conditional, density[2] / marginal[2], rtol=1e-4)
    corner = simpson(simpson(density[:11, -11:], x=line[-11:]), x=line[:11])
    assert estimator.probability([0, 0.875], [0.125, 1]) == pytest.approx(corner, 1e-4)
    draws = estimator.sample(100_000, 0)
    is_in = (draws[:, 0] < 0.125) & (draws[:, 1] > 0.875)
    assert is_in.mean() == pytest.approx(corner, abs=0.004)
    slopes = estimator.gradient(points)[:, 0].reshape(81, 81)
    assert_allclose(simpson(slopes, x=line, axis=0), density[-1] - density[0], 1e-3)
    assert_allclose(estimator.log_density_gradient([[0, 1]]), [[-2.5, 2.5]], atol=1.3)
    squares = 2 * estimator.evaluate(SQUARE).mean() - ise_scorer(estimator, SQUARE)
    assert squares == pytest.approx(simpson(simpson(density**2, x=line), x=line), 0.01)


@smooth_kernels
@pytest.mark.parametrize("r", [0, 1])
def test_the_score_is_minus_the_squared_error(kernel, r):
    estimator = tilted(UNIT, r, kernel)
    curve = estimator.evaluate(GRID)
    truth = FALLING.pdf(GRID) * (-2.5) ** r
    expected = simpson(2 * curve * truth - curve**2, x=GRID)
    held_out = FALLING.ppf((np.arange(20_000) + 0.5) / 20_000)
    assert ise_scorer(estimator, held_out) == pytest.approx(expected, rel=0.01)


def test_hyvarinens_score_allows_for_the_bounds():
    estimator = tilted(UNIT)
    scores = estimator.log_density_gradient(GRID)[:, 0]
    loss = simpson(FALLING.pdf(GRID) * (scores**2 / 2 + 2.5 * scores), x=GRID)
    held_out = FALLING.ppf((np.arange(20_000) + 0.5) / 20_000)
    assert hyvarinen_scorer(estimator, held_out) == pytest.approx(-loss, rel=0.02)


def test_the_selectors_see_the_same_estimate():
    estimator = tilted(UNIT)
    own = stats.norm.pdf(0) / 0.1 / len(UNIT)
    left_out = estimator.evaluate(UNIT) - own
    with quietly():
        ucv, mlcv = (kind(bounds=(0, 1)).fit(UNIT[:, None]) for kind in (UCV, MLCV))
    squares = simpson(estimator.evaluate(GRID) ** 2, x=GRID)
    assert ucv.criterion(0.1) == pytest.approx(squares - 2 * left_out.mean(), rel=2e-3)
    assert mlcv.criterion(0.1) == pytest.approx(np.log(left_out).mean(), abs=2e-3)
    reflected = fit(UNIT, 1, bounds=(0, 1), boundary="reflect")
    assert fit(UNIT, 1, bounds=(0, 1)).bandwidth_ > 1.3 * reflected.bandwidth_


def test_chunks_and_pickles_give_the_same_estimate(rng):
    X = rng.exponential(size=(60_000, 1))
    whole = fit(X, 1, bounds=(0, None))
    chunked = KernelDensityDerivative(1, bounds=(0, None))
    for chunk in np.split(X, 3):
        chunked.partial_fit(chunk)
    assert_allclose(chunked.evaluate(GRID), whole.evaluate(GRID), atol=2e-3)
    twin = pickle.loads(pickle.dumps(whole))
    assert_array_equal(twin.evaluate(GRID), whole.evaluate(GRID))
    assert twin.partial_fit(X).evaluate([0]) == pytest.approx(-1, abs=0.2)


@pytest.mark.parametrize("bounds", [(0, 1), None])
def test_poles_do_not_set_the_bandwidth(bounds, rng):
    with quietly():
        estimator = fit(rng.beta(0.5, 0.5, 2000), bounds=bounds)
    assert estimator.bandwidth_ > 0.015
    assert_allclose(estimator.evaluate([0.4, 0.5]), 0.645, atol=0.15)
