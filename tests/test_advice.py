"""The advice of a warning works: after following it, the fit gives none."""

import numpy as np
import pytest
from oracles import fit

from skkedd import AdaptiveKernelDensity, BandwidthWarning

RNG = np.random.default_rng(0)
NORMAL = RNG.normal(size=1000)
SKEWED = np.exp(2 * NORMAL)
COPIED = RNG.choice(NORMAL[:300], 1000)
STRAYS = np.append(NORMAL[:300], 60)
HEAPED = np.round(40 + 8 * NORMAL)
HEAPED[::2] = 10 * np.round(HEAPED[::2] / 10)

# By the words of the advice: the fit that warns, and those that follow the advice.
CASES = {
    "AdaptiveKernelDensity": (
        lambda: fit(SKEWED, bandwidth="auto"),
        lambda: AdaptiveKernelDensity().fit(SKEWED[:, None]),
    ),
    "with a logarithm": (
        lambda: fit(SKEWED, bandwidth="auto"),
        lambda: fit(np.log(SKEWED), bandwidth="auto"),
    ),
    "bandwidth='auto'": (
        lambda: fit(COPIED, bandwidth="ucv"),
        lambda: fit(COPIED, bandwidth="auto"),
    ),
    "rounding of X.*bandwidth='auto'": (
        lambda: fit(np.round(2 * NORMAL).repeat(20), bandwidth="scott"),
        lambda: fit(np.round(2 * NORMAL).repeat(20), bandwidth="auto"),
    ),
    "outliers.*Drop them": (
        lambda: fit(STRAYS, bandwidth="mlcv"),
        lambda: fit(STRAYS[:-1], bandwidth="mlcv"),
    ),
    "heaps, pass a number below": (
        lambda: fit(HEAPED, bandwidth="auto"),
        lambda: fit(HEAPED, bandwidth=1.0),
    ),
}


@pytest.mark.parametrize("advice", CASES)
def test_following_the_advice_ends_the_warning(advice):
    doubtful, advised = CASES[advice]
    with pytest.warns(BandwidthWarning, match=advice):
        doubtful()
    assert np.isfinite(advised().bandwidth_)  # any warning is an error here
