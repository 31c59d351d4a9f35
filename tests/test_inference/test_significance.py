import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import fit
from scipy.stats import norm

from skkedd._inference import significance

LEANING = np.array([[1, 1.4], [1.4, 4]])
FLAT = {
    "leaning": ({"bandwidth": 5e-4 * LEANING}, "plain"),
    "compact": ({"bandwidth": 0.12, "kernel": "triweight"}, "plain"),
    "weights": ({"bandwidth": 0.04}, "weights"),
    "copies": ({"bandwidth": 0.04}, "copies"),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", FLAT)
def test_p_values_are_uniform_where_the_density_is_flat(name, rng, monkeypatch):
    options, kind = FLAT[name]
    seen = []
    monkeypatch.setattr(significance, "hochberg", lambda p, _: seen.append(p) or p < 0)
    queries = np.mgrid[0.2:0.8:6j, 0.2:0.8:6j].reshape(2, -1).T
    for _ in range(12):
        X = rng.random((3000, 2))
        weights = rng.uniform(0.1, 3, 3000) if kind == "weights" else None
        X = np.repeat(X, 1 + rng.poisson(2, 3000), axis=0) if kind == "copies" else X
        estimator = fit(X, sample_weight=weights, algorithm="exact", **options)
        estimator.significant_slope(queries)
        estimator.significant_curvature(queries)
    for pvalues in np.concatenate(seen[::2]), np.concatenate(seen[1::2]):
        assert_allclose(
            [np.mean(pvalues < 0.5), np.mean(pvalues < 0.1)], [0.5, 0.1], atol=0.07
        )


def test_hochbergs_procedure():
    found = significance.hochberg(np.array([0.04, 0.5, 0.012, 0.016]), 0.05)
    assert found.tolist() == [False, False, True, True]
    assert significance.hochberg(np.array([0.04, 0.045]), 0.05).all()


@pytest.mark.parametrize("d", [1, 2, 3])
def test_the_flanks_slope_and_the_top_is_curved(d, rng):
    half = rng.normal(size=(1500, d))
    estimator = fit(np.r_[half, -half], bandwidth=0.6, bounds=(-9, None))
    queries = np.outer([0, 1.6, 7, 1e9, -20], np.eye(d)[0])
    assert estimator.significant_slope(queries).tolist() == [0, 1, 0, 0, 0]
    assert estimator.significant_curvature(queries).tolist() == [1, 0, 0, 0, 0]


def test_a_lone_row_is_no_peak_in_many_features(rng):
    X = rng.normal(size=(500, 10))
    assert not fit(X, bandwidth=0.3).significant_curvature(X).any()


def test_a_rough_kernel_has_no_curvature(rng):
    with pytest.raises(ValueError, match="too rough"):
        fit(rng.normal(size=(50, 2)), 0, "epanechnikov").significant_curvature([[0, 0]])


def test_a_simultaneous_band_over_far_queries_is_sidaks(rng):
    estimator = fit(rng.random((20_000, 2)), 1, bandwidth=0.03)
    queries = np.mgrid[0.2:0.8:4j, 0.2:0.8:4j].reshape(2, -1).T
    each, together = (
        np.ptp(
            estimator.confidence_band(queries, simultaneous=s, random_state=0), axis=0
        )
        for s in (False, True)
    )
    z = norm.ppf((1 + 0.95 ** (1 / 32)) / 2)
    assert_allclose(together / each, z / 1.96, rtol=0.06)
