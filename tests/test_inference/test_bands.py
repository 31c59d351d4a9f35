"""Confidence bands and SiZer."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import fit, mixture
from scipy.stats import norm

from skkedd import (
    AdaptiveKernelDensity,
    BandwidthWarning,
    KernelDensityDerivative,
    SiZerMap,
    sizer,
)
from skkedd.datasets import marron_wand
from skkedd.kernels import get_kernel


@pytest.mark.slow
@pytest.mark.parametrize("kind", [KernelDensityDerivative, AdaptiveKernelDensity])
@pytest.mark.parametrize("r", [0, 1, 2])
def test_a_band_covers_the_true_curve_up_to_a_bound(kind, r, rng):
    grid = np.linspace(0, 4, 41)
    truth = (-1) ** r * np.exp(-grid)
    pointwise = []
    whole = []
    for _ in range(30):
        estimator = kind(r, bounds=(0, None)).fit(rng.exponential(size=(1000, 1)))
        lower, upper = estimator.confidence_band(grid)
        pointwise.append((lower <= truth) & (truth <= upper))
        assert np.all(
            (lower <= estimator.evaluate(grid)) & (estimator.evaluate(grid) <= upper)
        )
        lower, upper = estimator.confidence_band(
            grid, simultaneous=True, random_state=0
        )
        whole.append(np.all((lower <= truth) & (truth <= upper)))
    assert 0.93 < np.mean(pointwise) < 0.995
    assert np.mean(pointwise, axis=0)[0] > 0.85
    assert np.mean(whole) >= 0.9


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{}, {"covariance_type": "full"}, {"kernel": "triweight"}], ids=str
)
def test_a_band_covers_the_true_gradient_of_two_features(options, rng):
    queries = np.mgrid[0:1.5:4j, -1.5:1.5:5j].reshape(2, -1).T
    density = 2 * norm.pdf(queries).prod(axis=1, keepdims=True)
    covered = []
    for _ in range(10):
        X = np.c_[np.abs(rng.normal(size=800)), rng.normal(size=800)]
        estimator = fit(X, 1, bounds=[(0, None), None], **options)
        lower, upper = estimator.confidence_band(queries)
        covered.append((lower <= -queries * density) & (-queries * density <= upper))
    assert 0.92 < np.mean(covered) < 0.995


@pytest.mark.parametrize("algorithm", ["exact", "binned"])
@pytest.mark.parametrize("r", [0, 1, 2])
def test_inside_it_is_the_band_of_a_fourth_order_kernel(r, algorithm, rng):
    x = rng.normal(size=20_000)
    p = rng.random(20_000)
    p /= p.sum()
    at = np.array([-0.5, 0.3, 1.0])
    u = (at[:, None] - x) / 0.1
    kernel = get_kernel("gaussian")
    terms = (kernel.derivative(u, r) - kernel.derivative(u, r + 2) / 2) / 0.1 ** (r + 1)
    error = np.sqrt((terms - (terms @ p)[:, None]) ** 2 @ p**2)
    estimator = fit(x, r, bandwidth=0.1, algorithm=algorithm, sample_weight=p)
    lower, upper = estimator.confidence_band(at, 0.9973)
    assert_allclose((upper + lower) / 2, terms @ p, atol=0.03 * error.max())
    assert_allclose((upper - lower) / 2, 3 * 1.12 * error, rtol=0.01)


@pytest.mark.parametrize("kind", [KernelDensityDerivative, AdaptiveKernelDensity])
def test_a_band_does_not_vanish_where_no_row_is(kind, rng):
    lower, upper = kind().fit(rng.random((500, 1))).confidence_band([-9, 40])
    assert np.all(upper - lower > 1 / 500)


def test_a_band_goes_round_a_clock(rng):
    clock = fit(rng.normal(0, 3, 2000), bounds=(0, 24), boundary="periodic")
    lower, upper = clock.confidence_band([0, 24, 23])
    assert_allclose([lower[0], upper[0]], [lower[1], upper[1]], rtol=1e-3)
    assert lower[2] < norm.pdf(1, 0, 3) < upper[2]


def test_band_defaults_and_errors():
    estimator = fit(mixture(200))
    lower, upper = estimator.confidence_band()
    wide = estimator.confidence_band(simultaneous=True, random_state=0)
    assert np.all(
        (wide[0] >= 0) & (wide[0] <= lower) & (lower < upper) & (upper < wide[1])
    )
    assert_array_equal(
        wide, estimator.confidence_band(simultaneous=True, random_state=0)
    )
    with pytest.raises(ValueError, match="level"):
        estimator.confidence_band(level=95)
    with pytest.raises(ValueError, match="at least 2"):
        fit([1.0], bandwidth=1).confidence_band()


@pytest.mark.slow
def test_sizer_rarely_shows_a_false_second_mode(rng):
    modes = [
        sizer(rng.normal(size=1000), [0.04, 0.1, 0.25, 0.6]).n_modes()
        for _ in range(100)
    ]
    assert np.mean(np.greater(modes, 1), axis=0).max() <= 0.05
    assert np.all(np.array(modes)[:, -1] == 1)


@pytest.mark.slow
def test_sizer_holds_its_level_on_flat_data(rng):
    maps = [sizer(rng.random(1000), 0.02, bounds=(0, 1)).status for _ in range(200)]
    assert 0.01 <= np.mean([np.any(np.abs(status) == 1) for status in maps]) <= 0.08


def test_sizer_finds_the_five_claws():
    assert sizer(marron_wand("claw").sample(5000, 1)).n_modes().max() == 5


def test_sizer_curvature_and_sparse_regions(rng):
    x = rng.normal(size=5000)
    result = sizer(x, 0.4, 2, grid=[-2, 0, 2, 9])
    assert_array_equal(
        result.status[0],
        [SiZerMap.POSITIVE, SiZerMap.NEGATIVE, SiZerMap.POSITIVE, SiZerMap.SPARSE],
    )
    assert_allclose(
        result.estimate[0], fit(x, 2, bandwidth=0.4).evaluate(result.grid), atol=1e-3
    )


def test_sizer_weights_outliers_and_rounding(rng):
    x, counts = mixture(300), rng.integers(0, 3, 300)
    assert_array_equal(
        sizer(x, sample_weight=counts).status, sizer(x.repeat(counts)).status
    )
    assert sizer(np.append(x, 1e9)).n_modes().max() == 2
    whole = rng.poisson(20, 50_000)
    assert sizer(whole).n_modes().max() == 1
    with pytest.warns(BandwidthWarning, match="rounding"):
        sizer(whole, 0.2)
    with pytest.raises(ValueError, match="one feature"):
        sizer(np.eye(3))


def test_a_sizer_map_prints_as_a_line():
    text = repr(sizer(mixture(200)))
    assert text.startswith("SiZerMap(order 1")
    assert len(text) < 100
