"""The tiled Gaussian sums of tables, against the naive double sum."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import fit, naive_estimate, quietly
from scipy.special import logsumexp
from threadpoolctl import threadpool_info, threadpool_limits

from skkedd import AdaptiveKernelDensity
from skkedd._data.points import Points
from skkedd._density.mixture.em import responsibilities
from skkedd._sums.execution import Execution
from skkedd._sums.multivariate.blocks import GaussianSums
from skkedd._sums.multivariate.covariances import FullKernels
from skkedd._sums.multivariate.mixed import MixedKernels
from skkedd._sums.multivariate.tiles import GaussianKernels, LeftOut

N = 5000  # several blocks, and single floats
SHAPES = {
    "normal": lambda rng: rng.normal(size=(N, 3)),
    "heavy tails": lambda rng: rng.standard_cauchy((N, 3)),
    "far clusters": lambda rng: rng.normal(
        1e7 * rng.integers(3, size=(N, 1)), 1, (N, 4)
    ),
    "offset": lambda rng: rng.normal(1e9, 1, (N, 3)),
    "rounded": lambda rng: rng.normal(size=(N, 3)).round(1),
    "wide": lambda rng: rng.normal(size=(N, 40)),
}


def naive_log_terms(X, centres, weights, h, sizes=1.0):
    squares = np.array([np.sum(((x - centres) / h) ** 2, axis=1) for x in X])
    return np.log(weights) - X.shape[1] * np.log(sizes) - squares / (2 * sizes**2)


@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.parametrize("h", [0.003, 0.4])
def test_log_densities_near_and_far(name, h, rng):
    X, weights = SHAPES[name](rng), rng.lognormal(0, 3, N)
    steps = rng.normal(size=(60, X.shape[1])) * np.geomspace(1e-4, 1e3, 60)[:, None]
    queries = X[:60] + steps
    expected = logsumexp(
        naive_log_terms(queries, X, weights / weights.sum(), h), axis=1
    )
    expected -= X.shape[1] * np.log(h * np.sqrt(2 * np.pi))
    for algorithm, atol in ("auto", 1e-6), ("exact", 1e-12):
        estimator = fit(X, bandwidth=h, algorithm=algorithm, sample_weight=weights)
        assert_allclose(estimator.score_samples(queries), expected, 1e-13, atol)


@pytest.mark.parametrize("order", [(1, 0, 0), (0, 2, 1), (6, 0, 0)])
@pytest.mark.parametrize(("algorithm", "atol"), [("auto", 1e-9), ("exact", 1e-13)])
def test_derivatives_over_several_blocks(order, algorithm, atol, rng):
    X, h = rng.normal(size=(N, 3)), [0.05, 0.1, 0.2]
    expected = naive_estimate(X, X[:50] + 0.03, h, order)
    found = fit(X, order, bandwidth=h, algorithm=algorithm).evaluate(X[:50] + 0.03)
    assert_allclose(found, expected, rtol=0, atol=atol * np.abs(expected).max())


@pytest.mark.parametrize("is_exact", [False, True])
def test_kernels_of_their_own_sizes_with_two_left_out(is_exact, rng):
    X, sizes = rng.normal(size=(N, 3)), rng.lognormal(0, 0.7, N)
    table = Points(X, weights := rng.random(N), weights * rng.choice([0.5, 1], N))
    ends = np.c_[np.arange(80), np.arange(80) + 100]
    kernels = GaussianKernels.of(X, weights, 0.05, sizes, is_exact)
    found = GaussianSums(kernels, Execution()).log_totals(
        X[:80], LeftOut.own_rows(table, ends)
    )
    kept = np.ones((80, N))
    np.put_along_axis(kept, ends, 1 - table.own[ends] / weights[ends], axis=1)
    log_terms = naive_log_terms(X[:80], X, weights, 0.05, sizes)
    log_terms[kept == 0] = -np.inf
    assert_allclose(found, logsumexp(log_terms, axis=1, b=kept), rtol=0, atol=1e-6)


def test_the_sums_of_an_e_step(rng):
    X, weights, values = (
        rng.normal(size=(300, 3)),
        rng.random(300),
        rng.random((300, 2)),
    )
    table, background = Points(X, weights, weights), rng.normal(-3, 1, 300)
    found = responsibilities(
        MixedKernels(GaussianKernels.of(X, weights, 0.4), np.eye(3), X[:, :0], ()),
        table,
        LeftOut.own_rows(table, np.arange(300)),
        values,
        background,
        Execution(),
    )
    terms = np.exp(naive_log_terms(X, X, weights, 0.4)) * (1 - np.eye(300))
    totals = terms.sum(axis=1) + np.exp(background)
    shares = terms / totals[:, None]
    assert_allclose(found.log_totals, np.log(totals))
    assert_allclose(found.means, shares @ values)
    assert_allclose(found.usage, weights @ shares)


@pytest.mark.slow
@pytest.mark.parametrize("bounds", [None, (0, None)])
def test_an_adaptive_table_is_summed_as_exactly(bounds, rng):
    X = np.abs(rng.standard_t(4, (2500, 3)).cumsum(axis=1))
    with quietly():
        fast, exact = (
            AdaptiveKernelDensity(adaptivity=0.5, bounds=bounds, algorithm=a).fit(X)
            for a in ("auto", "exact")
        )
    queries = X[:100] * 1.1
    assert_allclose(
        fast.score_samples(queries), exact.score_samples(queries), atol=1e-6
    )
    assert_allclose(fast.gradient(queries), exact.gradient(queries), atol=1e-9)


def test_threads_leave_blas_and_numpy_as_they_were(rng):
    estimator = fit(X := rng.normal(size=(1500, 3)), bandwidth=0.3)
    with threadpool_limits(2, "blas"):
        before = threadpool_info(), np.getbufsize()
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(estimator.score_samples, [X[:200]] * 24))
        estimator.score_samples(X[:9])
        assert (threadpool_info(), np.getbufsize()) == before


def test_one_sharp_kernel_sends_only_its_own_terms_to_differences(rng):
    centres = rng.normal(0, 30, (200, 3))
    roots = np.eye(3) * np.append(1e-6, np.ones(199))[:, None, None]
    kernels = FullKernels.of(centres, np.ones(200), roots)
    X = np.r_[centres[:1] + 1e-6, rng.normal(0, 30, (20, 3))]
    ((_, log_terms),) = kernels.log_tiles(X)
    squares = np.sum(((X[:, None] - centres) / roots[:, :1, 0]) ** 2, axis=2)
    exact = kernels.log_heights - squares / 2
    assert_allclose(log_terms.max(axis=1), exact.max(axis=1), rtol=1e-9)
    assert len(kernels._doubtful(log_terms, np.vecdot(X, X))[0]) == 1
