import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import fit, mixture, naive_estimate, quietly
from scipy.integrate import trapezoid
from scipy.special import logsumexp, ndtri
from scipy.stats import norm
from sklearn.neighbors import KernelDensity

from skkedd import BandwidthWarning, ise_scorer
from skkedd.kernels import KERNEL_NAMES, get_kernel

X = mixture(150)
QUERIES = np.linspace(-4, 4, 61)


@pytest.mark.parametrize("kernel", KERNEL_NAMES)
@pytest.mark.parametrize("weighted", [False, True])
def test_equals_the_naive_sum(kernel, weighted, rng):
    weights = rng.random(len(X)) if weighted else None
    estimator = fit(X, 0, kernel, 0.6, sample_weight=weights)
    for r in range(min(get_kernel(kernel).max_order, 9) + 1):
        expected = naive_estimate(X, QUERIES, 0.6, r, kernel, weights)
        with quietly():
            assert_allclose(
                estimator.evaluate(QUERIES, r),
                expected,
                atol=1e-13 * np.abs(expected).max(),
            )


@pytest.mark.parametrize(
    "kernel", ["gaussian", "tophat", "epanechnikov", "linear", "cosine"]
)
def test_order_0_equals_kernel_density(kernel):
    theirs, ours = (
        KernelDensity(kernel=kernel, bandwidth=0.4).fit(X[:, None]),
        fit(X, 0, kernel, 0.4),
    )
    near = X[:40, None] + 0.1
    assert_allclose(ours.score_samples(near), theirs.score_samples(near), atol=1e-9)
    assert_allclose(ours.score(near), theirs.score(near))
    assert_allclose(
        ours.evaluate(QUERIES),
        np.exp(theirs.score_samples(QUERIES[:, None])),
        atol=1e-12,
    )


def test_log_density_far_into_the_tails():
    far = np.array([-1e8, -300, 12, 50, 1e100])
    expected = logsumexp(norm.logpdf(far[:, None], X, 0.3), axis=1) - np.log(len(X))
    assert_allclose(fit(X, bandwidth=0.3).score_samples(far), expected, rtol=1e-12)
    assert_array_equal(fit(X, 0, "biweight", 0.3).score_samples(far), -np.inf)
    assert_array_equal(fit(X, 3, bandwidth=0.3).score_samples([-1e300, 1e9]), 0)


def test_default_grid_and_one_dimensional_queries():
    estimator = fit(X, 1, bandwidth=0.5)
    grid = estimator.grid()
    assert_allclose(grid, np.linspace(X.min() - 2, X.max() + 2, 512))
    for same in (None, grid.tolist(), grid[:, None]):
        assert_array_equal(estimator.evaluate(same), estimator.score_samples(grid))
    assert (estimator.bandwidth_, estimator.selector_) == (0.5, None)
    assert estimator.gradient(grid).shape == (512, 1)
    assert estimator.hessian(grid).shape == (512, 1, 1)


@pytest.mark.parametrize(
    ("algorithm", "tolerance"), [("exact", 1e-13), ("binned", 1e-6)]
)
def test_highest_order_against_mpmath(algorithm, tolerance):
    x, queries = mixture(60), [-1.7, 0.1, 1.3, 2.9]

    def term(u):
        return mpmath.hermite(20, u / mpmath.sqrt(2)) / 2**10 * mpmath.npdf(u)

    with mpmath.workdps(40):
        expected = [
            float(mpmath.fsum(term(mpmath.mpf(q) - v) for v in x) / 60) for q in queries
        ]
    found = fit(x, 20, bandwidth=1.0, algorithm=algorithm).evaluate(queries)
    assert_allclose(found, expected, rtol=0, atol=tolerance * np.abs(expected).max())
    with pytest.raises(ValueError, match="up to order 20"):
        fit(x, 21)


def test_a_rough_kernel_warns_and_a_missing_order_is_refused():
    with pytest.warns(
        BandwidthWarning, match="not smooth enough.*'biweight'"
    ) as caught:
        fit(X, 2, "epanechnikov", 0.5)
    assert caught[0].filename.endswith("oracles.py")
    with pytest.warns(BandwidthWarning, match="not smooth enough"):
        fit(X, 0, "cosine", 0.5).hessian([0.0])
    with pytest.raises(ValueError, match="'triweight'"):
        fit(X, 3, "epanechnikov", 0.5)


@pytest.mark.parametrize(
    ("kernel", "r"),
    [
        ("gaussian", 0),
        ("gaussian", 1),
        ("gaussian", 2),
        ("uniform", 0),
        ("epanechnikov", 1),
        ("triangular", 1),
        ("cosine", 1),
        ("biweight", 1),
        ("biweight", 2),
        ("triweight", 2),
        ("tricube", 3),
        ("epanechnikov", 2),
    ],
)
def test_risk_is_the_integrated_squared_error(kernel, r, rng):
    # Held-out points at the quantiles make their mean an integral against the truth.
    held_out = ndtri((np.arange(20000) + 0.5) / 20000)
    grid, x = np.linspace(-8, 8, 40001), rng.normal(size=60)
    with quietly():
        estimator = fit(x, r, kernel, 0.6 if kernel == "gaussian" else 1.3)
    curve, truth = estimator.evaluate(grid), get_kernel("gaussian").derivative(grid, r)
    constant = trapezoid(truth**2, grid)
    error = trapezoid((curve - truth) ** 2, grid)
    assert constant - ise_scorer(estimator, held_out) == pytest.approx(error, rel=0.02)
    if r:
        assert estimator.score(held_out) == ise_scorer(estimator, held_out)


@pytest.mark.parametrize("r", [0, 1])
def test_score_weights_are_counts(r, rng):
    estimator, counts = fit(X, r, "biweight", 0.8), rng.integers(0, 4, 50)
    held_out, counts[0] = np.append(99.0, X[1:50] + 0.1), 0
    assert_allclose(
        estimator.score(held_out, sample_weight=counts),
        estimator.score(held_out.repeat(counts)),
    )


def test_a_result_beyond_floats_warns():
    with pytest.warns(BandwidthWarning, match="overflows"):
        fit(X * 1e-20, 20, bandwidth=1e-20).evaluate([0.0])
    with pytest.warns(BandwidthWarning, match="underflows"):
        fit(X * 1e12, 20, bandwidth=1e12).score([0.0])
