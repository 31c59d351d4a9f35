"""The test of a jump at a cutoff."""

import pickle

import numpy as np
import pytest
from scipy import stats

from skkedd import discontinuity_test


def halved_above(x, cutoff):
    return np.append(x[x < cutoff], x[x >= cutoff][::2])


def test_both_sides_of_a_known_jump(rng):
    result = discontinuity_test(halved_above(rng.normal(size=400_000), 0.5), 0.5)
    left = stats.norm.pdf(0.5) / (1 - stats.norm.sf(0.5) / 2)
    assert (result.left, result.right) == pytest.approx((left, left / 2), rel=0.06)
    low, high = result.confidence_interval
    assert low < -left / 2 < high
    assert result.statistic < -5
    assert result.pvalue == pytest.approx(2 * stats.norm.cdf(result.statistic))


def test_a_kink(rng):
    result = discontinuity_test(rng.laplace(size=200_000), 0, deriv_order=1)
    assert (result.left, result.right) == pytest.approx((0.5, -0.5), abs=0.2)
    assert result.pvalue < 0.001


NO_JUMP = {
    "plain": lambda g: (g.gamma(3, 14, 2000), None),
    "whole numbers": lambda g: (g.normal(40, 4, 30_000).round(), None),
    "heaps": lambda g: (
        (lambda step: np.round(g.normal(40, 14, 9000) / step) * step)(
            g.choice([1, 5], 9000)
        ),
        None,
    ),
    "survey weights": lambda g: (
        g.gamma(3, 14, 2000).round(),
        g.integers(9, 999, 2000),
    ),
    "copies": lambda g: (g.gamma(3, 14, 1000).repeat(g.integers(1, 9, 1000)), None),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::skkedd.BandwidthWarning")
@pytest.mark.parametrize("name", NO_JUMP)
def test_without_a_jump_the_statistic_is_standard(name, rng):
    samples = (NO_JUMP[name](rng) for _ in range(80))
    z = [discontinuity_test(x, 45, sample_weight=w).statistic for x, w in samples]
    assert abs(np.mean(z)) < 0.4
    assert 0.5 < np.std(z) < 1.2


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_value_at_the_cutoff_counts_to_the_right(dtype, rng):
    tenths = halved_above(rng.normal(5, 8, 50_000).round(), 7)
    result = discontinuity_test((tenths / 10).astype(dtype), 0.7)
    assert result.right / result.left == pytest.approx(0.5, abs=0.07)


def test_weights_can_make_a_jump(rng):
    x = rng.normal(size=20_000)
    assert discontinuity_test(x, 0, sample_weight=1.5 + (x > 0)).statistic > 4


def test_the_result_is_small_and_draws_itself(rng):
    result = discontinuity_test(rng.normal(size=50_000), 0, bandwidth=0.4)
    data = pickle.dumps(result)
    assert result.bandwidth == 0.4
    assert len(data) < 5000
    assert len(repr(result)) < 300
    left, right = pickle.loads(data).plot().lines_
    assert left.get_ydata()[0] == pytest.approx(result.left)
    assert right.get_ydata()[0] == pytest.approx(result.right)


@pytest.mark.parametrize(
    ("x", "cutoff", "message"),
    [
        (np.arange(99.0), 200, "both sides"),
        (np.arange(99.0), np.nan, "both sides"),
        (np.arange(99.0), 97.5, "Too few data above"),
        (np.eye(9), 0.5, "one feature"),
    ],
)
def test_bad_input(x, cutoff, message):
    with pytest.raises(ValueError, match=message):
        discontinuity_test(x, cutoff)
