"""Float noise, rounding, repeated rows, heaping and point masses, also together."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracles import fit, quietly
from sklearn.datasets import load_digits
from sklearn.model_selection import cross_validate

from skkedd import (
    AMISE,
    AutoBandwidth,
    BandwidthWarning,
    KernelDensityDerivative,
    sizer,
)
from skkedd._data.sample import read_sample
from skkedd.datasets import NormalMixture, marron_wand

seeds = st.integers(0, 10**6)
samples = st.builds(
    lambda k, n, seed: marron_wand(k).sample(n, seed),
    st.integers(1, 15),
    st.sampled_from([300, 2000, 25_000]),
    seeds,
)
select = AutoBandwidth().select


def repeated(rng, size, mean=8):
    return rng.normal(size=size).repeat(rng.geometric(1 / mean, size))


def central_modes(estimator, x):
    modes, (low, high) = estimator.modes(level=None), np.quantile(x, [0.005, 0.995])
    return modes[(modes > low) & (modes < high)]


@pytest.mark.slow
@given(samples, st.sampled_from([2, 9]), seeds)
def test_the_noise_of_floats_changes_little(x, digits, seed):
    x, offsets = x.round(digits), np.random.default_rng(seed).uniform(10, 1e4, len(x))
    changed = [x.astype(np.float32), x + 1e6 - 1e6, x + offsets - offsets]
    assert_allclose(list(map(select, changed)), select(x), rtol=0.1)


@given(samples, st.floats(10, 100))
def test_rounding_far_below_the_bandwidth_changes_little(x, steps):
    h = select(x)
    assert select((x * steps / h).round() * h / steps) == pytest.approx(h, rel=0.1)


@pytest.mark.parametrize("n", [500, 25_000])
@pytest.mark.parametrize("mean", [1.2, 4, 20])
def test_repeating_rows_at_random_changes_little(n, mean, rng):
    x = rng.normal(rng.choice([-2, 2], n))
    counts = rng.geometric(1 / mean, n)
    assert select(x.repeat(counts)) == pytest.approx(select(x), rel=0.3)


@pytest.mark.parametrize("offset", [0, 3000])
def test_differences_in_single_precision(offset, rng):
    a = rng.normal(50, 5, 5000).round(1)
    b = (a + rng.normal(rng.choice([-0.25, 0.25], 5000), 0.15)).round(1)
    estimator = fit(np.float32(b + offset) - np.float32(a + offset))
    assert estimator.bandwidth_ == pytest.approx(fit(b - a).bandwidth_, rel=0.01)
    assert_allclose(estimator.modes(level=None), [-0.24, 0.24], atol=0.02)


@pytest.mark.parametrize("digits", [1, 2, 3])
def test_rows_that_are_repeated_and_rounded(digits, rng):
    x = repeated(rng, 2500)
    estimator = fit(x.round(digits))
    assert estimator.bandwidth_ == pytest.approx(select(x), rel=0.3)
    assert len(central_modes(estimator, x)) == 1


def test_counts_that_shape_the_density_are_kept(rng):
    x = rng.uniform(-10, 10, 3000)
    counts = rng.poisson(1 + 200 * np.exp(-8 * x**2))
    assert select(x, counts) < select(x) / 1.5


@pytest.mark.slow
@pytest.mark.parametrize("digits", [2, 12])
def test_sizer_and_bands_allow_for_repeats(digits, rng):
    grid = np.linspace(-2, 2, 21)
    truth = NormalMixture([1], [0], [1]).pdf(grid)
    covered = []
    modes = []
    for _ in range(30):
        x = repeated(rng, 600).round(digits)
        with pytest.warns(BandwidthWarning, match="repeat.*thin the chain"):
            lower, upper = fit(x, bandwidth=0.3).confidence_band(grid)
            modes.append(sizer(x, [0.05, 0.15, 0.5]).n_modes().max())
        covered.append((lower <= truth) & (truth <= upper))
    assert np.mean(covered) > 0.93
    assert np.max(upper - lower) < 0.25
    assert np.mean(np.equal(modes, 1)) > 0.9


def test_the_floor_follows_the_local_rounding(rng):
    x = np.log(np.round(100 ** rng.random(100_000)))
    assert fit(x).evaluate([4.2]) == pytest.approx(1 / np.log(100), rel=0.04)
    # The lone values at log(1), log(2), ... are no peaks of the density.
    result = sizer(x, 0.1)
    assert not np.any(np.abs(result.status[0, result.grid < 1.5]) == 1)


@pytest.mark.parametrize(("period", "sd"), [(5, 10), (10, 20)])
def test_heaping(period, sd, rng):
    x = rng.normal(70, sd, 5000)
    heaped = np.where(rng.random(5000) < 0.3, (x / period).round() * period, x.round())
    with pytest.warns(BandwidthWarning, match=rf"heaping.*multiples of {period}\."):
        estimator = fit(heaped)
    assert estimator.bandwidth_ == pytest.approx(0.24 * sd, rel=0.15)
    assert len(central_modes(estimator, x)) == 1


@pytest.mark.parametrize("unrounded", [1, 500, 2500])
def test_stray_values_do_not_hide_the_rounding(unrounded, rng):
    x = rng.normal(size=5000)
    mixed = np.append(x[:unrounded], x[unrounded:].round(1))
    assert select(mixed) == pytest.approx(select(x), rel=0.1)


@pytest.mark.parametrize("n", [5000, 300_000])
def test_real_detail_on_a_lattice_is_not_taken_for_noise(n):
    claws = central_modes(fit(marron_wand("claw").sample(n, 0).round(1)), [-1.2, 1.2])
    assert_allclose(claws, [-1, -0.5, 0, 0.5, 1], atol=0.05)


@pytest.mark.parametrize("bandwidth", ["auto", "amise", "sj"])
def test_a_discrete_column_warns(bandwidth, rng):
    with pytest.warns(BandwidthWarning, match="discrete.*only 2 values"):
        fit(rng.integers(2, size=500), bandwidth=bandwidth)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_constant_with_float_noise_is_refused(dtype, rng):
    with pytest.raises(ValueError, match="constant but for the rounding"):
        fit(rng.dirichlet(np.ones(10), 500).astype(dtype).sum(axis=1))


def test_integers_beyond_the_digits_of_a_float_warn(rng):
    x = rng.integers(0, 4000, 200)
    with pytest.warns(BandwidthWarning, match="lose digits.*offset"):
        fit(x + 2**62)
    nanoseconds = rng.integers(0, 10**12, 200)
    assert select(nanoseconds + 2**60) == pytest.approx(select(nanoseconds), rel=1e-4)


def test_the_bandwidth_grows_as_one_weight_does(rng):
    x, weights = rng.normal(size=2000), rng.uniform(0.5, 1.5, 2000)
    h = [select(x, np.append(heavy, weights[1:])) for heavy in (1.5, 100, 500, 2000)]
    assert h[0] < h[1] < min(h[2:])
    assert h[-1] > 1.5 * h[0]


def test_nearly_whole_weights_are_ambiguous(rng):
    X, weights = (
        rng.normal(size=(200, 1)),
        rng.integers(90, 110, 200) + np.eye(200)[0] / 2,
    )
    with pytest.warns(BandwidthWarning, match="weight_kind.*ambiguous"):
        cross_validate(KernelDensityDerivative(), X, params={"sample_weight": weights})
    assert AMISE(weight_kind="relative").select(X, weights) > 0


@pytest.mark.parametrize("bandwidth", ["auto", "sj"])
def test_one_warning_lists_all_columns(bandwidth):
    X = load_digits().data[:, 1:32]
    with pytest.warns(
        BandwidthWarning, match="column 0 of X.*columns 5, 6, .*30"
    ) as caught:
        fit(X, bandwidth=bandwidth)
    assert len(caught) == 1
    assert caught[0].filename.endswith("oracles.py")


def test_a_share_is_not_rounded_to_all(rng):
    with pytest.warns(BandwidthWarning, match=r"99\.7% of X is tied"):
        fit(np.append(np.zeros(9970), rng.normal(size=30)))


def test_a_warning_that_is_an_error_leaves_no_state(rng):
    estimator = KernelDensityDerivative()
    with pytest.raises(BandwidthWarning):
        estimator.fit(rng.integers(2, size=(500, 1)))
    assert not hasattr(estimator, "n_features_in_")
    with quietly():
        assert estimator.fit(rng.integers(2, size=(500, 1))).bandwidth_ > 0


def test_counts_on_narrow_peaks_are_not_read_as_the_noise_of_floats(rng):
    x, counts = marron_wand(14).sample(200_000, 0), rng.integers(1, 4, 200_000)
    ties = read_sample(x[:, None], counts).ties
    assert ties.dispersion == pytest.approx(counts @ counts / counts.sum(), rel=0.01)


def test_a_sparse_lattice_is_not_heaped(rng):
    x, counts = rng.standard_cauchy(30_000).round(4), rng.integers(1, 6, 30_000)
    ties = read_sample(x[:, None], counts).ties
    assert ties.heaping == 1
    assert ties.dispersion == pytest.approx(counts @ counts / counts.sum(), rel=0.1)


def test_rounded_values_with_a_slight_jitter_are_still_rounded(rng):
    x = rng.normal(size=3000).round(1)
    assert select(rng.normal(x, 1e-6)) == pytest.approx(select(x), rel=0.01)


def test_copies_with_the_noise_of_floats_are_still_copies(rng):
    x = repeated(rng, 600)
    noisy = np.where(rng.random(len(x)) < 0.5, x, np.nextafter(x, 9))
    assert select(noisy) == pytest.approx(select(x), rel=0.01)


def test_a_few_repeats_in_a_large_sample_are_ignored_with_or_without_bins(rng):
    x = rng.normal(size=30_000)
    x = np.r_[x, x[:1500], np.zeros(3000)]  # the point mass makes it sort the rows
    assert read_sample(x[:, None]).ties.dispersion == 1


def test_the_dispersion_on_a_lattice_rises_from_1_without_a_jump(rng):
    x = rng.normal(size=2000).round(2)
    found = [
        read_sample(np.append(x, x[:k].repeat(2))[:, None]).ties.dispersion
        for k in range(0, 500, 4)
    ]
    assert max(found) > 1.3
    assert min(value for value in found if value > 1) < 1.1


def test_rounding_to_significant_digits_has_a_step_for_each_decade(rng):
    x = np.array([float(f"{value:.2g}") for value in rng.lognormal(3, 1.2, 20_000)])
    steps = np.interp([5, 50, 500], *read_sample(x[:, None]).ties.steps)
    assert_allclose(steps, [0.1, 1, 10], rtol=0.4)


def test_heaps_are_named_in_the_users_units_and_only_if_they_blur(rng):
    def grams(sd):
        x = rng.normal(4000, sd, 5000)
        return np.where(
            rng.random(5000) < 0.4, (x / 50).round() * 50, (x / 10).round() * 10
        )

    with pytest.warns(BandwidthWarning, match=r"multiples of 50\..*below 26"):
        fit(x := grams(80))
    assert len(central_modes(fit(x, bandwidth=10), x)) > 5  # the advice shows the heaps
    assert fit(grams(400)).bandwidth_ > 50


def test_a_count_is_never_scaled_as_if_its_values_were_far_clusters(rng):
    for _ in range(100):
        x = rng.poisson(4, 600)
        assert read_sample(x[:, None]).column_scales > 0.8 * x.std()
