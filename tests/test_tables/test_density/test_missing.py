"""Missing values in the training rows: no row is dropped, and no bias comes of them."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from skkedd import TabularKernelDensity


def draws_from(frame):
    return TabularKernelDensity().fit(frame).sample(20_000, random_state=0)


@pytest.mark.slow
@pytest.mark.parametrize("shape", [lambda x: x, np.square], ids=["line", "curve"])
def test_a_number_that_is_missing_where_another_is_high(shape, rng):
    x = rng.normal(size=2000)
    y = shape(x) + 0.5 * rng.normal(size=2000)
    is_missing = rng.random(2000) < np.where(x > 0.5, 0.8, 0.05)
    draws = draws_from(pd.DataFrame({"x": x, "y": np.where(is_missing, np.nan, y)}))
    assert abs(y[~is_missing].mean() - y.mean()) > 0.1  # dropping rows would be wrong
    assert draws["x"].mean() == pytest.approx(x.mean(), abs=0.04)
    assert draws["y"].mean() == pytest.approx(y.mean(), abs=0.06)
    high = draws["y"][draws["x"] > 0.5]
    assert high.mean() == pytest.approx(y[x > 0.5].mean(), abs=0.15)


@pytest.mark.slow
def test_a_number_that_is_missing_in_one_group(rng):
    is_rich = rng.random(2000) < 0.4
    pay = np.where(rng.random(2000) < 0.2, 0, rng.lognormal(9 + is_rich, 0.4))
    given = np.where(rng.random(2000) < 0.75 * is_rich, np.nan, pay)
    draws = draws_from(pd.DataFrame({"rich": is_rich, "pay": given}))
    assert draws["pay"].mean() == pytest.approx(pay.mean(), rel=0.06)
    assert np.mean(draws["pay"] == 0) == pytest.approx(0.2, abs=0.03)


@pytest.mark.slow
def test_a_category_that_is_missing_where_a_number_is_high(rng):
    x = rng.normal(size=2000)
    is_high = x + 0.5 * rng.normal(size=2000) > 0
    label = pd.Series(np.where(is_high, "high", "low"))
    is_missing = rng.random(2000) < 0.7 * (x > 0)
    draws = draws_from(pd.DataFrame({"x": x, "label": label.mask(is_missing)}))
    assert np.mean(draws["label"] == "high") == pytest.approx(is_high.mean(), abs=0.03)


@pytest.mark.slow
def test_no_row_needs_to_be_complete(rng):
    truth = stats.multivariate_normal(cov=0.3 * np.eye(5) + 0.7)
    X = truth.rvs(1500, rng)
    X[np.arange(1500), rng.integers(5, size=1500)] = np.nan
    fresh = truth.rvs(1000, rng)
    scores = TabularKernelDensity().fit(X).score_samples(fresh)
    assert np.mean(truth.logpdf(fresh) - scores) < 0.1


def test_the_gaps_of_a_far_group_get_ordinary_values(rng):
    x = rng.normal(size=400)
    is_far = rng.random(400) < 0.1
    y = np.where(rng.random(400) < 0.3, np.nan, x + 0.3 * rng.normal(size=400))
    draws = draws_from(pd.DataFrame({"x": np.where(is_far, x + 1e7, x), "y": y}))
    assert draws["y"].std() < 1.5 * np.nanstd(y)
