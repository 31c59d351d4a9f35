"""Outliers, heavy tails, far clusters and ties."""

import numpy as np
import pytest
from oracles import SELECTORS, awkward, fit, mixture, quietly
from sklearn.base import clone
from sklearn.datasets import load_diabetes, load_iris, load_wine

from skkedd import AMISE, MLCV, UCV, AutoBandwidth, BandwidthWarning, ScoreMatching

SQUARED_ERROR = [s for s in SELECTORS if not isinstance(s, MLCV | ScoreMatching)]
both_algorithms = pytest.mark.parametrize("algorithm", ["exact", "binned"])


@pytest.mark.slow
@both_algorithms
@pytest.mark.parametrize("selector", [*SQUARED_ERROR, ScoreMatching()], ids=str)
def test_one_outlier_changes_little(selector, algorithm):
    selector, x = clone(selector).set_params(algorithm=algorithm), mixture(150)
    h = selector.select(x)
    for outlier in (20, 1e3, -1e12):
        assert selector.select(np.append(x, outlier)) == pytest.approx(h, rel=0.1)


@pytest.mark.parametrize("selector", SQUARED_ERROR, ids=str)
@pytest.mark.parametrize(
    ("name", "best"), [("cauchy", 0.25), ("lognormal", 0.08), ("clusters", 0.27)]
)
def test_the_bandwidth_fits_the_bulk(selector, name, best):
    assert best / 2 < clone(selector).select(awkward(name, 2000)) < best * 2


def test_many_narrow_clusters_far_apart(rng):
    x = rng.normal(size=3000) + 1e4 * rng.integers(12, size=3000)
    for r in range(3):
        assert 0.2 < AutoBandwidth(r).select(x) < 0.8


@both_algorithms
@pytest.mark.parametrize("kernel", ["gaussian", "epanechnikov"])
def test_mlcv_warns_when_an_outlier_decides_it(kernel, algorithm):
    selector = MLCV(kernel=kernel, algorithm=algorithm)
    with pytest.warns(BandwidthWarning, match="outliers"):
        selector.select(awkward("outlier", 100))
    assert np.isfinite(selector.criterion_value_)
    assert selector.bandwidth_ > 1e7


ROUNDED = {
    **{f"iris {k}": (load_iris().data[:, k], 0.1) for k in range(4)},
    "ages": (load_diabetes(scaled=False).data[:, 0], 1),
    "magnesium": (load_wine().data[:, 4], 1),
    "counts": (np.random.default_rng(0).poisson(3, 5000), 1),
}


@pytest.mark.slow
@both_algorithms
@pytest.mark.parametrize("name", ROUNDED)
@pytest.mark.parametrize("r", range(3))
def test_the_default_is_silent_and_smooth_on_rounded_data(name, r, algorithm):
    x, step = ROUNDED[name]
    estimator = fit(x, r, algorithm=algorithm)
    assert 0.7 * step < estimator.bandwidth_ < x.std()
    assert len(estimator.modes(level=None)) < len(set(x)) / 4


@pytest.mark.slow
@pytest.mark.parametrize("name", ["auto", "amise", "sj"])
@pytest.mark.parametrize("r", range(3))
def test_a_million_rounded_values_give_one_hump(name, r):
    estimator = fit(awkward("rounded", 10**6), r, bandwidth=name)
    assert 0.07 < estimator.bandwidth_ < 0.3
    assert np.count_nonzero(np.abs(estimator.modes(level=None)) < 3) == 1


def test_rounding_shows_through_float_noise_and_transforms(rng):
    a, b = rng.normal(50, 1, (2, 50_000)).round(1)
    assert AutoBandwidth().select(a - b) > 0.07
    assert AutoBandwidth().select(a.astype(np.float32)) > 0.07
    assert len(fit(np.log(rng.poisson(30, 50_000))).modes(level=None)) < 8


@both_algorithms
@pytest.mark.parametrize(
    "selector", [AutoBandwidth(), AutoBandwidth(2), AMISE(1)], ids=str
)
def test_repeated_rows_do_not_shrink_the_default(selector, algorithm, rng):
    selector, x = clone(selector).set_params(algorithm=algorithm), mixture(400)
    h = selector.select(x)
    assert selector.select(np.tile(x, 3)) == pytest.approx(h, rel=1e-4)
    assert 0.7 < selector.select(rng.choice(x, len(x))) / h < 2


@both_algorithms
@pytest.mark.parametrize("share", [0.8, 0.97])
def test_a_column_of_mostly_zeros(share, algorithm, rng):
    rest = rng.normal(5, 1, 200)
    x = np.append(rest, np.zeros(round(200 * share / (1 - share))))
    with pytest.warns(BandwidthWarning, match=f"{share:.0%} of X is tied at 0"):
        h = fit(x, algorithm=algorithm).bandwidth_
    assert h == pytest.approx(fit(rest).bandwidth_, rel=0.1)


@pytest.mark.slow
@both_algorithms
@pytest.mark.parametrize("selector", SELECTORS, ids=str)
def test_no_selector_collapses_on_ties(selector, algorithm, rng):
    samples = [
        load_iris().data[:, 3],
        np.append(rng.normal(5, 1, 40), np.zeros(160)),
        rng.choice(mixture(150), 150),
        np.array([0, 0, 1.0]),
        np.repeat([0, 1.0], [95, 5]),
    ]
    for x in samples:
        with quietly():
            h = clone(selector).set_params(algorithm=algorithm).select(x)
        assert 0.02 < h < 10


def test_plain_criteria_warn_of_ties(rng):
    with pytest.warns(BandwidthWarning, match="[Tt]ied values"):
        UCV().select(rng.choice(mixture(300), 300))
    with pytest.warns(BandwidthWarning, match="finer than the rounding"):
        fit(rng.poisson(3, 50_000), bandwidth="scott")


@pytest.mark.parametrize("n", [2000, 100_000])
@pytest.mark.parametrize("distance", [1e9, 1e11])
def test_the_details_of_very_far_clusters_are_not_ties(n, distance, rng):
    x = rng.normal(size=n) + distance * (np.arange(n) % 2)
    assert AutoBandwidth().select(x) == pytest.approx(1.06 * (n / 2) ** -0.2, rel=0.3)


def test_a_bandwidth_for_one_narrow_peak_warns(rng):
    x = np.append(rng.normal(size=1400), rng.normal(0.5, 1e-4, 600))
    with pytest.warns(BandwidthWarning, match="narrow peak.*logarithm"):
        AutoBandwidth().select(x)
