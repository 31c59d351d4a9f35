import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import fit

from skkedd import AdaptiveKernelDensity, BandwidthWarning, KernelDensityDerivative
from skkedd._core.orders import partials

LEANING = np.array([[0.5, 0.2, 0], [0.2, 0.4, 0.1], [0, 0.1, 0.6]])
PLAIN = {
    "one feature": (1, {"bandwidth": 0.3}),
    "diagonal": (3, {"bandwidth": [0.5, 0.7, 0.9]}),
    "full": (3, {"bandwidth": LEANING}),
    "bounds": (2, {"bandwidth": 0.5, "bounds": (-1.5, None)}),
    "periodic": (1, {"bandwidth": 0.5, "bounds": (-2, 2), "boundary": "periodic"}),
    "compact": (2, {"bandwidth": 3, "kernel": "triweight", "bounds": (-1.5, None)}),
    "many features": (20, {"bandwidth": 0.3}),
}


def banana(n, d, rng):
    X = rng.normal(size=(n, d))
    X[:, -1] = (X[:, -1] + X[:, 0] ** 2) / 2
    return X


def slopes(function, X, step=1e-5):
    steps = step * np.eye(X.shape[1])
    return np.stack([function(X + s) - function(X - s) for s in steps], -1) / (2 * step)


@pytest.mark.parametrize("name", PLAIN)
def test_training_rows_equal_fits_without_each(name, rng):
    d, options = PLAIN[name]
    options = {"boundary": "reflect"} | options  # a tilt depends on every row
    X, weights = rng.uniform(-1.5, 1.5, (40, d)), rng.uniform(0.5, 2, 40)
    weights[[0, 7]] = 0
    whole = fit(X, sample_weight=weights, **options)
    for method in "log_density_gradient", "log_density_hessian":
        found = getattr(whole, method)()
        assert np.isnan(found[[0, 7]]).all()
        for k in 1, 8, 39:
            rest = np.arange(40) != k
            without = fit(X[rest], sample_weight=weights[rest], **options)
            assert_allclose(found[k], getattr(without, method)(X[[k]])[0], atol=1e-6)


def test_copies_of_a_row_are_left_out_with_it(rng):
    X = rng.normal(size=(60, 10))
    once = fit(X, bandwidth=0.5).log_density_gradient()
    assert_allclose(fit(np.r_[X, X], bandwidth=0.5).log_density_gradient()[60:], once)


def test_a_large_sample_is_binned_but_for_its_lone_rows(rng):
    x = np.append(rng.normal(size=30_000), 6.0)
    found = fit(x, bandwidth=0.2).log_density_gradient()
    for k in 0, 1, -1:
        without = fit(np.delete(x, k), bandwidth=0.2).log_density_gradient([x[k]])
        assert_allclose(found[k], without[0], rtol=2e-3)


@pytest.mark.parametrize(
    "estimator",
    [
        KernelDensityDerivative(bandwidth=LEANING),
        AdaptiveKernelDensity(),
        AdaptiveKernelDensity(1, transformation="asinh"),
    ],
    ids=["plain", "adaptive", "with mixtures"],
)
def test_they_are_the_derivatives_of_the_log_density(estimator, rng):
    X = banana(300, 3, rng)
    queries = banana(9, 3, rng)
    estimator.fit(X)
    expected = slopes(lambda Q: np.log(estimator.evaluate(Q, 0)), queries)
    assert_allclose(estimator.log_density_gradient(queries), expected, atol=1e-5)
    expected = slopes(estimator.log_density_gradient, queries)
    assert_allclose(estimator.log_density_hessian(queries), expected, atol=1e-4)


@pytest.mark.parametrize(("n", "d"), [(200, 1), (3000, 1), (200, 3), (4500, 2)])
def test_an_adaptive_estimate_leaves_out_the_rows_own_kernel(n, d, rng):
    """That kernel adds to the density at its row, but has no slope there."""
    X = rng.normal(size=(n, d))
    estimator = AdaptiveKernelDensity(1, transformation=None, adaptivity=0.5).fit(X)
    estimate = pickle.loads(pickle.dumps(estimator))._estimate
    wanted = partials(0, d) + partials(1, d)
    whole = estimate.partials_at(X[:200], wanted, direct=True).values()
    own = whole - estimate.left_out_partials(np.arange(200), wanted).values()
    assert np.all(own[:, 0] > 0)
    assert np.abs(own[:, 1:] / own[:, :1]).max() < (0.3 if n == 3000 else 1e-3)


def test_with_one_bandwidth_the_adaptive_estimate_is_the_plain_one(rng):
    X = rng.normal(size=(80, 3))
    options = {"transformation": None, "adaptivity": 0, "covariance_type": "diag"}
    adaptive = AdaptiveKernelDensity(bandwidth=0.6, **options).fit(X)
    plain = fit(X, bandwidth=0.6)
    assert_allclose(
        adaptive.log_density_hessian(), plain.log_density_hessian(), atol=1e-7
    )
    for kept in [2, 0], [1]:
        found = [
            each.marginal(kept).log_density_gradient() for each in (adaptive, plain)
        ]
        assert_allclose(*found, atol=1e-7)


@pytest.mark.slow
def test_training_rows_get_a_warning_only_where_it_matters(rng):
    X = rng.normal(size=(1000, 20))
    wide = fit(X, 1)
    with pytest.warns(BandwidthWarning, match="own kernels make up.*X=None"):
        spoiled = wide.log_density_gradient(X[::-3])
    assert np.abs(spoiled).mean() < 0.2 * np.abs(wide.log_density_gradient()).mean()
    wide.log_density_gradient(X + 0.1)
    fit(X[:, :2], 1).log_density_hessian(X[:, :2])


def test_without_the_rows_the_error_says_to_pass_them(rng):
    X = rng.normal(size=(600, 3))
    for estimator in (
        AdaptiveKernelDensity(max_components=50).fit(X),
        AdaptiveKernelDensity().fit(X).condition({0: 0.0}),
        fit(X).condition({0: 0.0}),
        KernelDensityDerivative().partial_fit(rng.normal(size=(200_000, 1))),
    ):
        with pytest.raises(ValueError, match="Pass the rows as X"):
            estimator.log_density_gradient()


def test_a_single_row_has_no_others():
    with pytest.warns(BandwidthWarning, match="NaN"):
        assert np.isnan(fit([[0.0, 1.0]], bandwidth=1).log_density_gradient()).all()


@pytest.mark.parametrize("distance", [1e3, 1e8, 1e14])
def test_the_hessian_far_from_the_data(distance):
    assert_allclose(fit([0.0], bandwidth=1.0).log_density_hessian([[distance]]), -1)
    plane = fit([[0.0, 0.0], [1, 3]], bandwidth=[1.0, 2.0])
    found = plane.log_density_hessian([[distance, -distance / 3]])
    assert_allclose(found[0], [[-1, 0], [0, -0.25]], atol=1e-6)


@pytest.mark.parametrize("d", [2, 3])
def test_one_gradient_is_that_among_many(d, rng):
    X = np.exp(rng.normal(size=(300, d)) / 2) + 3 * rng.integers(2, size=(300, 1))
    density = AdaptiveKernelDensity(1).fit(X)
    queries = rng.normal(2, 4, (500, d))
    alone = [density.log_density_gradient(row[None])[0] for row in queries[:20]]
    assert_allclose(alone, density.log_density_gradient(queries)[:20], rtol=1e-7)
