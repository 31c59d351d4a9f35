"""TabularKernelDensity is a true distribution, and its draws follow its scores."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import cumulative_trapezoid, trapezoid
from scipy.special import logsumexp

from skkedd import TabularKernelDensity
from skkedd._adaptive.transformation import Barrier
from skkedd._sums.multivariate.mixed import MixedKernels, TransitionKernel
from skkedd._sums.multivariate.tiles import GaussianKernels

N = 600
RNG = np.random.default_rng(3)
Z = RNG.normal(size=N)
NOISE = RNG.normal(size=N)
POSITIVE = np.geomspace(1e-9, 3e3, 3000)
DAY = np.timedelta64(1, "D")
START = np.datetime64("2020-01-01", "s")
NONE = np.array([])

# Each column, the values that have a probability, and a grid for its density.
COLUMNS = {
    "real": (Z + NOISE, NONE, np.linspace(-20, 20, 2001)),
    "positive": (np.exp(Z), NONE, POSITIVE),
    "rounded": ((Z + NOISE).round(1), NONE, np.linspace(-20, 20, 2001)),
    "zeros": (np.maximum(Z + NOISE, 0), [0.0], POSITIVE),
    "top code": (np.minimum(Z, 1), [1.0], 1 - POSITIVE[::-1]),
    "inner mass": (np.where(Z > 1, 0.5, NOISE), [0.5], np.linspace(-20, 20, 2000)),
    "infinity": (np.where(Z > 1, np.inf, NOISE), [np.inf], np.linspace(-20, 20, 2001)),
    "ages": ((40 + 8 * Z).round(), np.arange(-20.0, 120), NONE),
    "counts": (RNG.poisson(np.exp(1 + Z)), np.arange(600), NONE),
    "hours": (np.where(NOISE > 0, 40, (35 + 6 * Z).round()), np.arange(100.0), NONE),
    "hundreds": (100 * (5 * Z).round(), 100.0 * np.arange(-80, 80), NONE),
    "few numbers": (np.digitize(Z, [-1, 0, 1]) / 2, np.arange(4) / 2, NONE),
    "text": (np.where(Z + NOISE > 0, "yes", "no"), ["no", "yes"], NONE),
    "many labels": (
        ((Z + 5) * 15).astype(int).astype(str),
        np.unique(((Z + 5) * 15).astype(int).astype(str)),
        NONE,
    ),
    "flag": (Z > 1, [False, True], NONE),
    "dates": (
        START + DAY * (20 * Z).astype(int),
        START + DAY * np.arange(-300, 300),
        NONE,
    ),
    "constant": (np.full(N, 7.0), [7.0], NONE),
}
GROUPS = np.where(Z + RNG.normal(size=N) > 0, "high", "low")


def probabilities(density, values, group):
    if not len(values):
        return NONE
    return np.exp(density.score_samples(pd.DataFrame({"x": values, "group": group})))


@pytest.fixture(scope="module", params=COLUMNS)
def case(request):
    x, discrete, grid = COLUMNS[request.param]
    frame = pd.DataFrame({"x": x, "group": GROUPS})
    frame = frame.mask(np.random.default_rng(0).random(frame.shape) < [0.05, 0.1])
    return TabularKernelDensity().fit(frame), discrete, grid


def test_the_mass_sums_to_one(case):
    density, discrete, grid = case
    total = sum(
        probabilities(density, discrete, group).sum()
        + trapezoid(probabilities(density, grid, group), grid)
        for group in ("high", "low")
    )
    assert total == pytest.approx(1, abs=5e-3)


def test_a_missing_value_is_integrated_out(case):
    density, discrete, grid = case
    values = [*discrete[:40], *grid[::100]]
    both = sum(probabilities(density, values, group) for group in ("high", "low"))
    assert_allclose(probabilities(density, values, None), both, rtol=1e-3)
    total = probabilities(density, discrete, "low").sum()
    total += trapezoid(probabilities(density, grid, "low"), grid)
    assert probabilities(density, [None], "low") == pytest.approx(total, abs=5e-3)
    assert probabilities(density, [None], None) == pytest.approx(1)


def test_draws_agree_with_scores(case):
    density, discrete, grid = case
    draws = density.sample(40_000, random_state=0)
    x = draws["x"].where(draws["group"] == "high")
    shares = [np.mean(x == value) for value in discrete]
    expected = probabilities(density, discrete, "high")
    assert_allclose(np.cumsum(shares), np.cumsum(expected), atol=0.01)
    if len(grid):
        below = cumulative_trapezoid(probabilities(density, grid, "high"), grid)
        # The places keep clear of the values that rounding leaves.
        places = np.linspace(-1.95, 1.95, 14)
        others = x.where(~x.isin(discrete)).to_numpy()
        found = np.mean(others < places[:, None], axis=1)
        assert_allclose(found, np.interp(places, grid[1:], below), atol=0.01)


@pytest.mark.slow
def test_related_counts_sum_to_one_together(rng):
    first = rng.poisson(rng.gamma(2, 2, 1500))
    X = np.c_[first, first + rng.poisson(1, 1500)]
    cells = np.array(list(product(range(60), repeat=2)))
    logs = TabularKernelDensity().fit(X).score_samples(cells)
    assert np.exp(logs).sum() == pytest.approx(1, abs=1e-2)


@pytest.mark.parametrize("far", [0, 1e9])
def test_mixed_kernels_against_their_marginal_normals(far, rng):
    centres, sizes = rng.normal(size=(30, 4)), rng.uniform(0.5, 2, 30)
    centres[:3, 0] += far
    weights, root = rng.dirichlet(np.ones(30)), np.tril(rng.uniform(0.3, 1, (4, 4)))
    codes = rng.integers(3, size=(30, 2))
    shares = np.array([0.5, 0.3, 0.2])
    tabled = TransitionKernel(shares, 0.5, rng.dirichlet(np.ones(3), 3))
    tables = tabled.matrix, 0.7 * np.eye(3) + 0.3 * shares
    X = np.c_[rng.normal(size=(40, 4)), rng.integers(3, size=(40, 2))]
    X[rng.random(X.shape) < 0.4] = np.nan

    whitening = np.linalg.inv(root).T
    gaussian = GaussianKernels.of(centres @ whitening, weights, sizes=sizes)
    kernels = MixedKernels(
        gaussian, whitening, codes, (tabled, TransitionKernel(shares, 0.7))
    )
    found = np.vstack([tile for _, tile in kernels.log_tiles(X)])
    found += stats.multivariate_normal(cov=root @ root.T).logpdf(np.zeros(4))

    for row, logs in zip(X, found, strict=True):
        known = np.flatnonzero(~np.isnan(row[:4]))
        expected = np.log(weights)
        if len(known):
            normal = stats.multivariate_normal(cov=root[known] @ root[known].T)
            expected += normal.logpdf(
                (row - np.c_[centres, codes])[:, known] / sizes[:, None]
            )
            expected -= len(known) * np.log(sizes)
        for code, own, table in zip(row[4:], codes.T, tables, strict=True):
            expected += 0 if np.isnan(code) else np.log(table[own, int(code)])
        assert logsumexp(logs) == pytest.approx(logsumexp(expected), abs=1e-5)


@pytest.mark.parametrize("length", [0.3, -2.0])
def test_a_barrier_has_its_inverse_and_its_derivatives(length):
    barrier = Barrier(1.0, length)
    x = 1 + length * np.geomspace(1e-2, 1e6, 50)
    assert_allclose(barrier.inverse(barrier(x)), x, rtol=1e-12)
    step = 1e-5 * np.abs(x - 1)
    above, below = (
        [barrier(t), *barrier.derivatives(t, 2)] for t in (x + step, x - step)
    )
    slopes = np.subtract(above, below) / (2 * step)
    assert_allclose(barrier.derivatives(x, 3), slopes, rtol=1e-5, atol=1e-9)
