"""A full bandwidth matrix, bounds on several features, and periodic features."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import fit, naive_estimate
from scipy import stats
from scipy.integrate import trapezoid
from scipy.special import logsumexp

from skkedd import UCV, ise_scorer

RNG = np.random.default_rng(4)
X = RNG.multivariate_normal([0, 0], [[1, 0.9], [0.9, 1]], 200) + RNG.integers(
    2, size=(200, 1)
) * [3, -1]
H = np.array([[0.3, 0.15], [0.15, 0.2]])
SQUARE = RNG.beta([1, 2], [2, 1], (150, 2))
HOURS = RNG.vonmises(0, 4, 300) * 12 / np.pi


def plane(x, y):
    return np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1).reshape(-1, 2)


def integral(values, x, y):
    return trapezoid(trapezoid(values.reshape(len(x), len(y), -1).sum(axis=2), y), x)


@pytest.mark.parametrize(("n", "d"), [(100, 1), (200, 3), (5000, 2)])
def test_it_equals_scipy(n, d, rng):
    table, weights = rng.normal(size=(n, d)) @ rng.normal(size=(d, d)), rng.random(n)
    theirs = stats.gaussian_kde(table.T, weights=weights)
    for bandwidth in (theirs.covariance, "scott"):
        ours = fit(
            table, bandwidth=bandwidth, covariance_type="full", sample_weight=weights
        )
        assert_allclose(ours.bandwidth_matrix_, theirs.covariance)
        assert_allclose(ours.bandwidth_**2, np.diag(theirs.covariance))
        assert_allclose(
            ours.score_samples(table[:50]),
            theirs.logpdf(table[:50].T),
            atol=1e-4 if d == 2 else 1e-9,
        )


def test_draws_modes_and_pickles():
    estimator = pickle.loads(pickle.dumps(fit(X, bandwidth=H)))
    assert_allclose(
        np.cov(estimator.sample(100_000, 0).T), np.cov(X.T, bias=True) + H, atol=0.04
    )
    modes = estimator.modes(level=None)
    assert len(modes) >= 2
    assert_allclose(estimator.gradient(modes), 0, atol=1e-8)
    assert np.linalg.eigvalsh(estimator.hessian(modes)).max() < 0


@pytest.mark.parametrize("order", [0, 1, (1, 1)])
def test_risk_against_quadrature(order):
    estimator, axis = fit(X[:30], order, bandwidth=H), np.linspace(-8, 9, 171)
    truth, grid = fit(np.zeros((1, 2)), order, bandwidth=1.0), plane(axis, axis)
    curve = estimator.evaluate(grid)
    expected = integral(2 * curve * truth.evaluate(grid) - curve**2, axis, axis)
    assert ise_scorer(
        estimator, grid, sample_weight=truth.evaluate(grid, 0)
    ) == pytest.approx(expected)


def leave_one_out(matrix):
    logs = stats.multivariate_normal(cov=matrix).logpdf(X[:, None] - X)
    np.fill_diagonal(logs, -np.inf)
    return logs


def ucv(matrix):
    wide, narrow = (
        np.exp(leave_one_out(k * matrix)).sum() / (200 * 199) for k in (2, 1)
    )
    return (
        stats.multivariate_normal(cov=2 * matrix).pdf([0, 0]) / 200 + wide - 2 * narrow
    )


@pytest.mark.parametrize(
    ("name", "loss"),
    [("ucv", ucv), ("mlcv", lambda m: -logsumexp(leave_one_out(m), axis=1).sum())],
)
def test_the_matrix_is_an_optimum_of_the_double_sum(name, loss, rng):
    matrix = fit(X, bandwidth=name, covariance_type="full").bandwidth_matrix_
    root = np.linalg.cholesky(matrix)
    for change in np.eye(2) + 0.02 * rng.normal(size=(8, 2, 2)):
        assert loss(root @ change @ change.T @ root.T) > loss(matrix)


@pytest.mark.parametrize("name", ["auto", "amise"])
@pytest.mark.parametrize("r", [0, 1])
def test_the_plug_in_finds_the_normal_optimum_in_any_units(name, r, rng):
    root = np.array([[1, 0], [50, 5.0]])
    table = rng.normal(size=(3000, 2)) @ root.T
    matrix = fit(table, r, bandwidth=name, covariance_type="full").bandwidth_matrix_
    best = (4 / ((4 + 2 * r) * 3000)) ** (2 / (6 + 2 * r))
    assert_allclose(
        np.linalg.eigvals(np.linalg.solve(root @ root.T, matrix)), best, rtol=0.3
    )
    moved = fit(table * [1e5, 1e-3], r, bandwidth=name, covariance_type="full")
    assert_allclose(
        moved.bandwidth_matrix_, matrix * np.outer([1e5, 1e-3], [1e5, 1e-3]), rtol=1e-3
    )


def test_a_rounded_column_keeps_its_floor(rng):
    table = np.c_[X[:, 0], X[:, 1].round()]
    matrix = fit(table, covariance_type="full").bandwidth_matrix_
    assert np.linalg.inv(matrix)[1, 1] ** -0.5 > 0.7


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (X, {"bandwidth": [[1, 2], [2, 1]]}, "positive definite"),
        (X, {"bandwidth": [[1, 0.5], [0, 1]]}, "symmetric"),
        (X, {"bandwidth": np.eye(3)}, r"shape \(2, 2\)"),
        (X, {"bandwidth": H, "kernel": "biweight"}, "kernel='gaussian'"),
        (X, {"covariance_type": "tied"}, "covariance_type"),
        (X, {"covariance_type": "full", "bandwidth": UCV(upper=1)}, "lower and upper"),
        (X[:, [0, 0]], {"covariance_type": "full"}, "collinear"),
        (X, {"bounds": [(0, 1), None]}, "column 0.*outside"),
        (X, {"bounds": [None, None, (0, 1)]}, "each of 2"),
        (X, {"boundary": "periodic"}, "needs both bounds"),
        (X, {"boundary": "wrap"}, "boundary must be"),
    ],
)
def test_bad_parameters(data, options, message):
    with pytest.raises(ValueError, match=message):
        fit(data, **options)


@pytest.mark.parametrize(("kernel", "h"), [("gaussian", 0.3), ("triweight", 1.3)])
def test_bounds_on_several_features_equal_the_mirrored_sample(kernel, h):
    estimator = fit(
        SQUARE, 0, kernel, h, bounds=(0, 1), boundary=["reflect", "periodic"]
    )
    images = np.concatenate(
        [
            SQUARE * [sign, 1] + [2 * i, j]
            for sign in (1, -1)
            for i in range(-2, 3)
            for j in range(-3, 4)
        ]
    )
    at = plane([0, 0.3, 1], [0, 0.6, 1])
    for order in (0, 0), (1, 0), (1, 1), (0, 2):
        expected = 70 * naive_estimate(images, at, h, order, kernel)
        assert_allclose(
            estimator.evaluate(np.add(at, [0, 5]), order), expected, atol=1e-5
        )
    assert estimator.evaluate([[1.01, 0.5]]) == 0
    axis = np.linspace(0, 1, 41)
    square = integral(estimator.evaluate(plane(axis, axis)) ** 2, axis, axis)
    assert 2 * estimator.evaluate(SQUARE).mean() - ise_scorer(
        estimator, SQUARE
    ) == pytest.approx(square, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("covariance_type", ["diag", "full"])
def test_a_bounded_table_is_a_density(covariance_type):
    estimator = fit(SQUARE, bounds=[(0, 1), (0, 1)], covariance_type=covariance_type)
    axis = np.linspace(0, 1, 61)
    density = estimator.evaluate(plane(axis, axis))
    assert integral(density, axis, axis) == pytest.approx(1, abs=1e-3)
    assert estimator.evaluate(estimator.modes(level=None)).max() >= density.max() * (
        1 - 1e-9
    )
    draws = estimator.sample(1000, 0)
    assert_array_equal(draws, draws.clip(0, 1))


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["exact", "binned"])
@pytest.mark.parametrize("bandwidth", ["auto", "ucv", "mlcv", "scott"])
def test_the_seam_of_a_periodic_feature_changes_nothing(bandwidth, algorithm):
    options = {"bandwidth": bandwidth, "bounds": (0, 24), "boundary": "periodic"}
    midnight, noon = (
        fit(HOURS + shift, algorithm=algorithm, **options) for shift in (0, 12)
    )
    assert midnight.bandwidth_ == pytest.approx(noon.bandwidth_, rel=1e-5)
    at, h = np.linspace(-30, 30, 41), midnight.bandwidth_
    images = np.add.outer(24 * np.arange(-3, 4), HOURS).ravel()
    assert_allclose(
        midnight.evaluate(at, 1), 7 * naive_estimate(images, at, h, 1), atol=1e-6
    )
    assert_allclose(
        np.sort((midnight.modes(level=None) + 12) % 24),
        noon.modes(level=None),
        atol=1e-4,
    )
    assert len(midnight.antimodes(level=None)) == len(midnight.modes(level=None))


def test_a_periodic_feature_is_a_distribution():
    estimator = fit(HOURS, 2, bandwidth=1.0, bounds=(0, 24), boundary="periodic")
    grid = estimator.grid(2001)
    assert (grid[0], grid[-1]) == (0, 24)
    assert estimator.cdf([6.0]) == pytest.approx(
        trapezoid(estimator.evaluate(grid[:501], 0), grid[:501]), abs=1e-5
    )
    assert stats.kstest(estimator.sample(1000, 0)[:, 0], estimator.cdf).pvalue > 1e-3
    square = trapezoid(estimator.evaluate(grid) ** 2, grid)
    assert estimator.score(HOURS) == pytest.approx(
        2 * estimator.evaluate(HOURS, 4).mean() - square
    )
    assert_allclose(*np.transpose(estimator.confidence_band([0, 24])))
    on_the_seam = fit([-1.0, 1.0], bandwidth=2, bounds=(0, 24), boundary="periodic")
    assert_allclose(
        [*on_the_seam.modes(level=None), *on_the_seam.antimodes(level=None)],
        [0, 12],
        atol=1e-6,
    )
