"""What counts as one observation, as the bands and all tests of a peak see it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import fit
from scipy import stats
from scipy.stats import norm

from skkedd import AdaptiveKernelDensity, KernelDensityDerivative, sizer

pytestmark = pytest.mark.filterwarnings("ignore::skkedd.BandwidthWarning")
both = pytest.mark.parametrize("kind", [KernelDensityDerivative, AdaptiveKernelDensity])


def heaped(x, rng):
    steps = rng.choice([1, 5, 15, 30], len(x))
    return np.round(x / steps) * steps


# The true number of modes, and the draws.
SAMPLES = {
    "exponential": (1, lambda g: g.exponential(size=4000)),
    "households": (
        1,
        lambda g: g.triangular(0, 1, 1, 8000).repeat(g.zipf(2.3, 8000).clip(max=200)),
    ),
    "all copied": (1, lambda g: g.normal(size=300).repeat(20)),
    "uneven lattice": (
        2,
        lambda g: np.log1p(
            np.r_[g.poisson(3, 5000), g.poisson(g.lognormal(6, 0.4, 1000))]
        ),
    ),
    "heaped": (1, lambda g: heaped(g.gamma(4, 12, 20_000), g)),
    "heaped, two peaks": (
        2,
        lambda g: heaped(g.normal(g.choice([0, 99], 9000), 15), g),
    ),
    "point mass": (2, lambda g: np.r_[np.zeros(60), g.normal(3, 1, 1000)]),
}


@both
@pytest.mark.parametrize("name", SAMPLES)
def test_ties_make_no_peaks_and_hide_none(kind, name, rng):
    expected, draw = SAMPLES[name]
    assert len(kind(1).fit(draw(rng)[:, None]).modes()) == expected


@pytest.mark.parametrize("name", SAMPLES)
def test_the_tests_agree(name, rng):
    expected, draw = SAMPLES[name]
    x = draw(rng)
    assert sizer(x).n_modes().max() == expected
    slope = fit(x, 1)
    grid = slope.grid(401)
    row = sizer(x, slope.bandwidth_, grid=grid).status[0]
    assert np.array_equal(slope.significant_slope(grid), np.abs(row) == 1)


def test_sizer_shows_each_weak_valley_that_modes_confirm(rng):
    """In samples of this size, the valley is on the verge of significance."""
    counts = []
    for _ in range(12):
        x = rng.normal(rng.choice([-1, 1], 1000), 2 / 3)
        counts.append([len(fit(x, 1).modes()), sizer(x).n_modes().max()])
    by_modes, by_sizer = np.transpose(counts)
    assert set(by_modes) == {1, 2}
    assert np.all(by_modes <= by_sizer)


@pytest.mark.parametrize("order", [1, 2])
def test_chance_gaps_between_few_rows_make_no_signs(order, rng):
    rows = [
        sizer(rng.random(1000), 0.005, order, bounds=(0, 1)).status for _ in range(60)
    ]
    assert np.mean([np.any(np.abs(row) == 1) for row in rows]) <= 0.05


def test_copies_make_no_peaks_in_two_features(rng):
    X = rng.normal(size=(1500, 2)).repeat(rng.zipf(2.3, 1500).clip(max=200), axis=0)
    assert len(fit(X, bandwidth=0.15).modes()) == 1


def width(x, at, **options):
    return np.ptp(fit(x, **options).confidence_band([at]))


def test_whole_survey_weights_are_no_counts(rng):
    x = rng.normal(10, 2, 1000).round()
    weights = rng.integers(200, 3000, 1000)
    as_relative = width(x, 10, sample_weight=weights, weight_kind="relative")
    assert width(x, 10, sample_weight=weights) == pytest.approx(as_relative, rel=0.15)
    assert 0.025 < as_relative < 0.055


def test_a_frequency_table_has_counts(rng):
    x = rng.normal(10, 2, 20_000).round()
    values, counts = np.unique(x, return_counts=True)
    assert width(values, 10, sample_weight=counts) == pytest.approx(width(x, 10))


def test_declared_counts_are_taken_at_their_word(rng):
    x = norm.ppf((np.arange(300) + rng.random(300)) / 300)
    options = {"bandwidth": 0.1, "sample_weight": rng.integers(98, 103, 300)}
    counted, relative, auto = (
        width(x, 0, weight_kind=kind, **options)
        for kind in ("counts", "relative", "auto")
    )
    assert counted == pytest.approx(relative / 10, rel=0.3)
    assert auto == pytest.approx(relative, rel=0.01)


@both
def test_a_normal_has_two_inflection_points(kind):
    estimator = kind(2).fit(np.random.default_rng(3).normal(size=(10_000, 1)))
    assert_allclose(estimator.inflection_points(), [-1, 1], atol=0.15)


def test_no_mode_lies_where_no_row_is(rng):
    wages = 50 + rng.lognormal(6, 0.8, (5000, 1))
    assert AdaptiveKernelDensity(1, bounds=(0, None)).fit(wages).modes().min() > 50


@both
def test_intervals_for_modes_and_valleys(kind, rng):
    estimator = kind(1).fit(rng.normal(rng.choice([-2, 2], (10_000, 1))))
    modes = estimator.describe_modes()
    valleys = estimator.describe_antimodes()
    assert list(valleys) == ["location", "density", "location_low", "location_high"]
    assert_allclose(valleys["density"], estimator.evaluate(estimator.antimodes(), 0))
    modes = {name: column[modes["significant"]] for name, column in modes.items()}
    for table, truth in (modes, [-2, 2]), (valleys, [0]):
        low = table["location_low"]
        high = table["location_high"]
        assert np.all((low < truth) & (truth < high) & (high - low < 0.9))
        assert np.all((low <= table["location"]) & (table["location"] <= high))
    single = kind(1).fit(rng.normal(size=(300, 1))).describe_antimodes()
    assert all(len(column) == 0 for column in single.values())


def test_the_interval_of_a_valley_reaches_the_foot_of_a_narrow_peak(rng):
    x = np.linspace(1, 2.5, 1501)
    truth = x[np.argmin(0.93 * stats.norm.pdf(x) + 0.07 * stats.norm.pdf(x, 2.5, 0.08))]
    hits = []
    for _ in range(10):
        values = np.r_[rng.normal(size=930), rng.normal(2.5, 0.08, 70)]
        valley = fit(values, 1).describe_antimodes()
        hits.append(valley["location_low"][-1] < truth < valley["location_high"][-1])
    assert np.mean(hits) >= 0.8


def test_the_interval_of_a_valley_leaves_out_a_higher_shelf(rng):
    """The density falls from 1 to 4, too gently for the slope's band to show it."""
    shelf = 4 - rng.triangular(0, 4, 4, 500)
    x = np.r_[rng.exponential(0.15, 300), shelf, rng.normal(5.5, 0.4, 400)]
    valley = fit(x, 1, bounds=(0, None)).describe_antimodes()
    assert 2 < valley["location_low"][-1] < 4 < valley["location_high"][-1] < 5


def test_an_interval_across_midnight(rng):
    clock = fit(rng.normal(0, 3, 2000), 1, bounds=(0, 24), boundary="periodic")
    table = clock.describe_modes()
    top = table["density"].argmax()
    assert table["location_low"][top] > 22
    assert table["location_high"][top] < 2


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::skkedd.BandwidthWarning")
def test_small_samples_of_heaps_and_of_large_households_have_one_mode(rng):
    false_modes = 0
    for steps in rng.choice([1, 5, 15, 30], (20, 1000)):
        heaped = np.round(rng.gamma(4, 12, 1000) / steps) * steps
        sizes = rng.zipf(2.3, 100).clip(max=200)
        for x in heaped, np.repeat(rng.triangular(0, 1, 1, 100), sizes):
            false_modes += len(KernelDensityDerivative().fit(x[:, None]).modes()) > 1
    assert false_modes <= 2


def test_large_survey_weights_are_no_point_masses(rng):
    X = rng.normal(size=(300, 1))
    weights = rng.integers(5000, 15000, 300)
    fitted = KernelDensityDerivative(bandwidth=0.4).fit(X, sample_weight=weights)
    assert np.ptp(fitted.confidence_band([0.0])) > 0.05
