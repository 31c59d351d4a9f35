"""Which modes are significant, against densities whose modes are known."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skkedd import AdaptiveKernelDensity, KernelDensityDerivative
from skkedd.datasets import marron_wand

pytestmark = pytest.mark.filterwarnings("ignore::skkedd.BandwidthWarning")
both = pytest.mark.parametrize("kind", [KernelDensityDerivative, AdaptiveKernelDensity])


def two_groups(rng, d):
    X = rng.normal(size=(900, d))
    X[:300, 0] += 6
    return X


@both
def test_the_claw_has_five(kind):
    estimator = kind().fit(marron_wand("claw").sample(5000, 0)[:, None])
    assert_allclose(estimator.modes(level=0.95), np.linspace(-1, 1, 5), atol=0.05)
    assert_allclose(
        estimator.antimodes(level=0.95), np.linspace(-0.75, 0.75, 4), atol=0.07
    )


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: rng.lognormal(size=500),
        lambda rng: rng.random(500),
        lambda rng: np.round(3 * rng.normal(size=5000)),
        lambda rng: np.repeat(rng.normal(size=100), 10),
        lambda rng: rng.choice(rng.random(500), 500),
        lambda rng: (
            (step := rng.choice([1, 5], 5000))
            * np.round(rng.normal(50, 15, 5000) / step)
        ),
    ],
    ids=["skewed", "flat", "rounded", "repeated", "resampled", "heaped"],
)
@pytest.mark.slow
def test_the_ripples_of_a_narrow_kernel_are_seldom_significant(draw, rng):
    counts = []
    for _ in range(20):
        x = draw(rng)
        estimator = KernelDensityDerivative(bandwidth=x.std() / 40).fit(x[:, None])
        assert len(estimator.modes(level=None)) > 3
        counts.append(len(estimator.modes(level=0.95)))
    assert min(counts) == 1
    assert counts.count(1) >= 17  # at a rate of 5%, fewer has a chance of 2%


def test_a_ripple_in_a_wide_valley_borrows_no_significance(rng):
    x = np.r_[rng.normal(-9, 1, 900), rng.uniform(-9, 9, 100), rng.normal(9, 1, 900)]
    estimator = KernelDensityDerivative(bandwidth=0.2).fit(x[:, None])
    assert_allclose(estimator.modes(level=0.95), [-9, 9], atol=0.6)


def test_heavy_weights_are_not_many_observations(rng):
    x, weights = np.r_[rng.normal(size=500), 8, 8.1], np.r_[np.ones(500), 40, 40]
    found = [
        KernelDensityDerivative(bandwidth=0.4, weight_kind=kind)
        .fit(x[:, None], sample_weight=weights)
        .modes(level=0.95)
        for kind in ("relative", "counts")
    ]
    assert list(map(len, found)) == [1, 2]


@both
def test_the_table_of_one_feature(kind, rng):
    estimator = kind().fit(two_groups(rng, 1))
    table = pd.DataFrame(estimator.describe_modes())
    assert_array_equal(table.location, estimator.modes(level=None))
    assert_allclose(table.location[table.significant], [0, 6], atol=0.6)
    assert_allclose(table.density, estimator.evaluate(estimator.modes(level=None)))
    assert_array_equal(table.low, [-np.inf, *estimator.antimodes(level=None)])
    for row in table.itertuples():
        x = np.linspace(max(row.low, -20), min(row.high, 30), 4001)
        assert_allclose(row.mass, np.trapezoid(estimator.evaluate(x), x), atol=1e-4)


@pytest.mark.slow
@both
@pytest.mark.parametrize("d", [2, 3])
def test_the_table_of_several_features(kind, d, rng):
    estimator = kind().fit(two_groups(rng, d))
    table = pd.DataFrame(estimator.describe_modes())
    assert_allclose(np.stack(table.location), estimator.modes(level=None))
    assert_allclose(
        estimator.modes(level=0.95), np.outer([0, 6], np.eye(d)[0]), atol=0.9
    )
    assert_allclose(
        table.mass[np.stack(table.location)[:, 0] > 3].sum(), 1 / 3, atol=0.02
    )
    assert_allclose(table.mass.sum(), 1)


def test_times_of_day_wrap(rng):
    def fitted(hours):
        estimator = KernelDensityDerivative(
            bandwidth=0.5, bounds=(0, 24), boundary="periodic"
        )
        return estimator.fit(hours[:, None] % 24)

    night = rng.normal(0, 2, 600)
    assert len(fitted(night).modes(level=0.95)) == 1
    estimator = fitted(np.append(night, rng.normal(12, 1, 600)))
    assert_allclose(estimator.antimodes(level=0.95), [7.5, 16.5], atol=1.5)
    assert_allclose(estimator.describe_modes()["mass"].sum(), 1)


def test_the_highest_mode_always_counts_and_levels_are_checked():
    estimator = KernelDensityDerivative(bandwidth=0.1).fit([[0.0], [3.0], [3.0]])
    assert_allclose(estimator.modes(level=0.95), [3])
    assert len(estimator.antimodes(level=0.95)) == 0
    with pytest.raises(ValueError, match="between 0 and 1"):
        estimator.modes(level=95)


@pytest.mark.parametrize("kind", [KernelDensityDerivative, AdaptiveKernelDensity])
def test_two_far_groups_of_a_few_much_repeated_values(kind):
    values = [0, 4.7, 5.05, 5.2, 5.5, 5.51, 5.55, 5.57, 6.4, 14.3, 14.33, 14.55]
    x = np.repeat(values, [2, 1, 1, 9, 4, 5, 1, 1, 1, 12, 11, 3])
    low, high = kind().fit(x[:, None]).modes(level=0.95)
    assert 5.2 < low < 5.57
    assert 14.25 < high < 14.55
