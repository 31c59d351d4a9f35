import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import fit

from skkedd import AdaptiveKernelDensity, BandwidthWarning, KernelDensityDerivative
from skkedd._inference import ridges


def sphere(n, d, rng):
    Z = rng.normal(size=(n, d))
    return 3 * Z / np.linalg.norm(Z, axis=1, keepdims=True) + 0.3 * rng.normal(
        size=(n, d)
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("estimator", "d"),
    [
        (KernelDensityDerivative(bandwidth=0.4), 2),
        (KernelDensityDerivative(bandwidth=[[0.2, 0.05], [0.05, 0.1]]), 2),
        (KernelDensityDerivative(bandwidth=0.5), 3),
        (AdaptiveKernelDensity(2), 2),
    ],
)
def test_rows_land_on_the_shell_that_they_came_from(estimator, d, rng):
    X = sphere(1500, d, rng)
    starts = X[:150].copy()
    ends = estimator.fit(X).project_to_ridge(starts, d - 1)
    assert_array_equal(starts, X[:150])
    assert np.median(np.abs(np.linalg.norm(ends, axis=1) - 2.95)) < 0.07
    assert np.median(np.linalg.norm(ends - starts, axis=1)) < 0.3
    curvatures, axes = np.linalg.eigh(estimator.log_density_hessian(ends))
    across = np.vecdot(estimator.log_density_gradient(ends), axes[:, :, 0])
    assert np.all(curvatures[:, 0] < 0) and np.abs(across).max() < 1e-3


def test_the_ridge_of_a_long_cloud_is_its_axis(rng):
    X = rng.normal(size=(3000, 2)) * [3, 1]
    ends = fit(X, bandwidth=1).project_to_ridge([[1, 1.5], [-2, -1], [0, 40]])
    assert_allclose(ends[:2], [[1, 0], [-2, 0]], atol=0.25)
    assert abs(ends[2, 1]) < 0.25


@pytest.mark.parametrize("kind", [KernelDensityDerivative, AdaptiveKernelDensity])
@pytest.mark.parametrize("d", [1, 3])
def test_dimension_zero_gives_the_modes(kind, d, rng):
    centres = np.repeat([[-4.0], [4.0]], 200, axis=0)
    X = centres + rng.normal(size=(400, d))
    ends = kind(1, bandwidth=1.0).fit(X).project_to_ridge(centres + np.ones(d), 0)
    assert np.abs(ends - centres).max() < 0.3


def test_a_ridge_stays_inside_the_bounds(rng):
    X = np.abs(rng.normal(size=(800, 2))) * [3, 1]
    starts = [[1, 0.5], [2, -1]]
    assert fit(X, bandwidth=0.7, bounds=(0, None)).project_to_ridge(starts).min() == 0
    reflected = fit(X, bandwidth=0.7, bounds=(0, None), boundary="reflect")
    ends = reflected.project_to_ridge(starts)
    assert np.all((ends[:, 1] >= 0) & (ends[:, 1] < 0.4))


def test_rows_that_do_not_converge_get_a_warning(rng, monkeypatch):
    X = sphere(200, 2, rng)
    monkeypatch.setattr(ridges, "_MAX_STEPS", 1)
    with pytest.warns(BandwidthWarning, match="200 of 200 rows did not converge"):
        fit(X).project_to_ridge(X)


def test_bad_requests(rng):
    X = sphere(50, 2, rng)
    with pytest.raises(ValueError, match="dim"):
        fit(X).project_to_ridge(X, 2)
    with pytest.raises(ValueError, match="kernel='gaussian'"):
        fit(X, 0, "biweight").project_to_ridge(X)
