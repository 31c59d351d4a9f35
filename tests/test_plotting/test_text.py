"""Names and labels are drawn as users wrote them."""

import io

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from skkedd import KernelDensityDerivative, two_sample_test
from skkedd.plotting import DensityDerivativeDisplay, PairDensityDisplay

PRICE, COST, BAND = "$ per $", "$^ cost $", "in $ or $"
LEVELS = ["$1-$5", "_other"]


def from_estimator(frame):
    estimator = KernelDensityDerivative().fit(frame[[PRICE, COST]])
    return DensityDerivativeDisplay.from_estimator(estimator)


def from_data(frame):
    return DensityDerivativeDisplay.from_data(frame[PRICE], frame[BAND])


def pairs(frame):
    return PairDensityDisplay.from_data(frame, groups=BAND)


def two_samples(frame):
    ordered = frame.sort_values(BAND)
    return two_sample_test(ordered[:60], ordered[60:], n_resamples=99).plot()


@pytest.mark.parametrize(
    ("draw", "expected"),
    [
        (from_estimator, [PRICE, COST]),
        (from_data, [PRICE, *LEVELS]),
        (pairs, [PRICE, COST, BAND, *LEVELS]),
        (two_samples, [BAND, *LEVELS]),
    ],
)
def test_dollars_make_no_formula_and_underscores_hide_nothing(draw, expected, rng):
    frame = pd.DataFrame(rng.normal(size=(120, 2)), columns=[PRICE, COST])
    frame[BAND] = np.tile(LEVELS, 60)
    picture = io.StringIO()
    with plt.rc_context({"svg.fonttype": "none"}):
        draw(frame).figure_.savefig(picture, format="svg")
    for text in expected:
        assert f"{text}</text>" in picture.getvalue()
