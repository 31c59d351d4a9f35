import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import naive_estimate
from scipy.integrate import cumulative_trapezoid, trapezoid
from scipy.stats import kstest, norm

from skkedd.datasets import MARRON_WAND_NAMES, marron_wand

GRID = np.linspace(-8, 8, 16001)


@pytest.mark.parametrize("k", range(1, 16))
def test_samples_follow_the_density(k):
    density = marron_wand(k)
    area = cumulative_trapezoid(density.pdf(GRID), GRID, initial=0)
    assert area[-1] == pytest.approx(1)
    assert (
        kstest(density.sample(2000, k), lambda x: np.interp(x, GRID, area)).pvalue
        > 1e-3
    )
    assert repr(
        marron_wand(MARRON_WAND_NAMES[k - 1].title().replace("_", " "))
    ) == repr(density)


def test_the_papers_bimodal_density():
    left, right = norm.pdf(GRID, -1.5, 0.5), norm.pdf(GRID, 1.5, 0.5)
    second = ((-4 * GRID - 6) ** 2 - 4) * left / 2 + (
        (-4 * GRID + 6) ** 2 - 4
    ) * right / 2
    assert_allclose(marron_wand(7).pdf(GRID, 2), second, atol=1e-14)


@pytest.mark.parametrize("r", range(3))
def test_ise_and_mise(r):
    density = marron_wand("claw")
    x = density.sample(40, 0)
    expected = trapezoid(
        (naive_estimate(x, GRID, 0.2, r) - density.pdf(GRID, r)) ** 2, GRID
    )
    assert density.ise(x, 0.2, r) == pytest.approx(expected, rel=1e-9)
    errors = [density.ise(density.sample(40, seed), 0.1, r) for seed in range(200)]
    assert abs(np.mean(errors) - density.mise(40, 0.1, r)) < 4 * np.std(
        errors
    ) / np.sqrt(200)


@pytest.mark.parametrize("k", [0, 16, 1.0, "nope"])
def test_unknown_density(k):
    with pytest.raises(ValueError, match="must be"):
        marron_wand(k)
