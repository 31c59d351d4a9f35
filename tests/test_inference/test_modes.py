import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import fit, mixture, naive_estimate
from scipy.optimize import brentq
from scipy.spatial.distance import cdist

from skkedd import AdaptiveKernelDensity, KernelDensityDerivative

both_algorithms = pytest.mark.parametrize("algorithm", ["exact", "binned"])


@both_algorithms
@pytest.mark.parametrize(
    ("kernel", "h"), [("gaussian", 0.12), ("triweight", 0.6), ("tricube", 0.7)]
)
def test_against_a_dense_scan(kernel, h, algorithm, rng):
    x, weights = rng.uniform(0, 4, 150), rng.random(150)
    estimator = fit(x, 0, kernel, h, algorithm=algorithm, sample_weight=weights)
    grid = np.linspace(x.min() - 0.99 * h, x.max() + 0.99 * h, 8000)

    def roots(r):
        def curve(at):
            return naive_estimate(x, np.atleast_1d(at), h, r, kernel, weights)

        changes = np.flatnonzero(np.diff(np.sign(curve(grid))))
        return [
            brentq(lambda v: curve(v)[0], *grid[k : k + 2], xtol=1e-13) for k in changes
        ]

    turning = roots(1)
    assert_allclose(estimator.modes(level=None), turning[::2], rtol=0, atol=1e-6 * h)
    assert_allclose(
        estimator.antimodes(level=None), turning[1::2], rtol=0, atol=1e-6 * h
    )
    assert_allclose(
        estimator.inflection_points(level=None), roots(2), rtol=0, atol=1e-6 * h
    )


def test_a_single_normal():
    estimator = fit([3.0], bandwidth=2)
    assert_allclose(
        [*estimator.modes(level=None), *estimator.inflection_points(level=None)],
        [3, 1, 5],
        atol=1e-7,
    )
    assert estimator.antimodes(level=None).shape == (0,)


@pytest.mark.parametrize(("half_gap", "n_modes"), [(0.9999, 1), (1.0001, 2)])
def test_two_modes_between_grid_points(half_gap, n_modes):
    assert (
        len(fit([0.03 - half_gap, 0.03 + half_gap], bandwidth=1).modes(level=None))
        == n_modes
    )


@pytest.mark.slow
@both_algorithms
@pytest.mark.parametrize(("kernel", "h"), [("gaussian", 0.7), ("triweight", 3.0)])
def test_far_clusters_and_the_void_between(kernel, h, algorithm, rng):
    x = rng.uniform(-1, 1, 300)
    one = fit(x, 0, kernel, h)
    two = fit(np.append(x, x + 1e6), 0, kernel, h, algorithm=algorithm)
    for method in ("modes", "inflection_points"):
        found = getattr(one, method)()
        assert_allclose(
            getattr(two, method)(), np.append(found, found + 1e6), rtol=0, atol=1e-6
        )
    assert_allclose(
        two.antimodes(level=None), [(x.max() + x.min() + 1e6) / 2], rtol=0, atol=1e-4
    )


@both_algorithms
@pytest.mark.parametrize("offset", [0, 1e9])
def test_rounding_noise_on_a_plateau_makes_no_modes(algorithm, offset):
    estimator = fit(offset + np.arange(1001) / 10, bandwidth=0.5, algorithm=algorithm)
    assert_allclose(estimator.modes(level=None) - offset, [50], atol=0.1)
    assert len(estimator.antimodes(level=None)) == 0
    assert len(estimator.inflection_points(level=None)) == 2


@pytest.mark.parametrize(
    ("method", "kernel", "works"),
    [
        ("modes", "epanechnikov", "biweight"),
        ("inflection_points", "biweight", "triweight"),
    ],
)
def test_a_rough_kernel_is_refused(method, kernel, works):
    with pytest.raises(ValueError, match=f"{method} needs.*'{works}'"):
        getattr(fit(mixture(50), 0, kernel, 1), method)()


@pytest.mark.slow
@pytest.mark.parametrize("kind", [KernelDensityDerivative, AdaptiveKernelDensity])
def test_the_hops_of_a_large_sample_keep_every_cluster_and_its_mass(kind, rng):
    shares = np.array([0.6, 0.39, 0.01])
    groups = rng.choice(3, 2500, p=shares)
    centres = 9 * np.eye(3, 4)
    found = kind().fit(rng.normal(centres[groups], 0.5)).describe_modes()
    nearest = cdist(np.stack(found["location"]), centres).argmin(axis=1)
    assert_allclose(np.bincount(nearest, found["mass"]), np.bincount(groups) / 2500)
