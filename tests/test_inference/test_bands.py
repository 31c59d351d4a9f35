"""Confidence bands and SiZer."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import fit, mixture

from skkedd import BandwidthWarning, SiZerMap, sizer
from skkedd.datasets import NormalMixture, marron_wand
from skkedd.kernels import get_kernel


@pytest.mark.slow
def test_coverage_of_the_smoothed_curve():
    """benchmarks/band_coverage.py has the other orders."""
    r = 0
    h = 0.3
    grid = np.linspace(-2, 2, 41)
    runs = 250
    rng = np.random.default_rng(0)
    smoothed = NormalMixture([1], [0], [np.hypot(1, h)]).pdf(grid, r)
    pointwise = whole = 0
    for _ in range(runs):
        estimator = fit(rng.normal(size=1000), r, bandwidth=h)
        lower, upper = estimator.confidence_band(grid)
        pointwise += np.mean((lower <= smoothed) & (smoothed <= upper))
        lower, upper = estimator.confidence_band(
            grid, simultaneous=True, random_state=rng
        )
        whole += np.all((lower <= smoothed) & (smoothed <= upper))
    assert_allclose(np.array([pointwise, whole]) / runs, 0.95, atol=0.03)


@pytest.mark.parametrize("algorithm", ["exact", "binned"])
@pytest.mark.parametrize(
    ("kernel", "r"), [("gaussian", 0), ("gaussian", 2), ("biweight", 1)]
)
@pytest.mark.parametrize("bounds", [None, (0, None)])
def test_width_is_the_standard_error_of_a_weighted_mean(
    kernel, r, bounds, algorithm, rng
):
    x, p, at, h = (
        rng.exponential(size=5000),
        rng.random(5000),
        np.array([0.05, 0.3, 1.0]),
        0.4,
    )
    p /= p.sum()
    images = (1, -1) if bounds else (1,)
    terms = sum(
        get_kernel(kernel).derivative((at[:, None] - s * x) / h, r) for s in images
    ) / h ** (r + 1)
    error = np.sqrt((terms - (terms @ p)[:, None]) ** 2 @ p**2)
    lower, upper = fit(
        x, r, kernel, h, bounds=bounds, algorithm=algorithm, sample_weight=p
    ).confidence_band(at, 0.6827)
    assert_allclose((upper + lower) / 2, terms @ p, rtol=1e-6)
    assert_allclose((upper - lower) / 2, error, rtol=0.02)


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
