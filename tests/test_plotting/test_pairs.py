"""The picture of a whole frame."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib.dates import date2num
from matplotlib.path import Path
from numpy.testing import assert_allclose

from skkedd.plotting import PairDensityDisplay

RNG = np.random.default_rng(0)
N = 400
FRAME = pd.DataFrame(
    {
        "height": RNG.normal(170, 10, N),
        "pay": RNG.lognormal(3, 0.3, N) * (np.arange(N) % 4 > 0),
        "size": pd.Categorical(np.repeat(["S", "L"], [300, 100]), ["S", "L"]),
        "member": np.arange(N) < 200,
        "name": [f"person {k}" for k in range(N)],
    }
)
FRAME.loc[1:20, "height"] = np.nan


@pytest.fixture(scope="module")
def display():
    return PairDensityDisplay.from_data(FRAME)


def texts(artist):
    return [text.get_text() for text in artist.texts]


def area(outline):
    x, y = outline.T
    return abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2


def test_every_column_and_pair_has_a_panel(display):
    is_drawn = np.not_equal(display.axes_, None)
    assert np.array_equal(is_drawn, np.tri(4, dtype=bool))
    assert [ax.get_xlabel() for ax in display.axes_[-1]] == list(FRAME)[:4]
    assert "identifier: name" in " ".join(texts(display.figure_)).replace("\n", " ")
    assert "20 missing" in texts(display.axes_[0, 0])


def test_a_curve_and_its_point_mass_hold_all_the_rows(display):
    x, density = display.axes_[1, 1].lines[-1].get_data()
    assert np.trapezoid(density, x) == pytest.approx(0.75, abs=0.01)
    assert "25%" in texts(display.axes_[1, 1])
    assert display.axes_[1, 1].get_xlim()[0] < 0


def test_bars_and_squares_have_the_shares_in_the_order_of_the_categories(display):
    assert_allclose(
        [bar.get_height() for bar in display.axes_[2, 2].patches], [0.75, 0.25]
    )
    ax = display.axes_[3, 2]
    assert [label.get_text() for label in ax.get_xticklabels()] == ["S", "L"]
    areas = np.array([area(path.vertices) for path in ax.collections[0].get_paths()])
    assert_allclose(areas / areas.sum(), [0.25, 0.5, 0.25])


def test_contours_hold_their_shares_of_the_rows(display):
    rows = FRAME.query("pay > 0")[["height", "pay"]].dropna().to_numpy()
    contours = display.axes_[1, 0].collections[0].allsegs
    inside = [
        np.any([Path(line).contains_points(rows) for line in lines], axis=0).mean()
        for lines in contours
    ]
    assert_allclose(inside, [0.95, 0.8, 0.5], atol=0.06)


@pytest.mark.slow
@pytest.mark.parametrize("library", [pd.DataFrame, pl.from_pandas])
def test_groups_keep_their_shares_and_their_weights(library):
    frame = library(FRAME[["pay", "member"]])
    weights = np.where(FRAME["member"], 3, 1)
    shown = PairDensityDisplay.from_data(frame, "member", sample_weight=weights)
    areas = [np.trapezoid(*line.get_data()[::-1]) for line in shown.axes_[0, 0].lines]
    assert_allclose(areas, [0.25 * 0.75, 0.75 * 0.75], atol=0.01)
    assert texts(shown.figure_.legends[0]) == ["False", "True"]


def test_dates_many_levels_tiny_groups_and_missing_labels(rng):
    days = pd.Series(pd.date_range("2024", periods=200))
    frame = pd.DataFrame({"day": days, "town": rng.choice(list("abcdefghijklmn"), 200)})
    shown = PairDensityDisplay.from_data(frame, ["big"] * 197 + ["tiny", "tiny", None])
    low, high = shown.axes_[1, 0].get_xlim()
    assert low < date2num(days[0]) < date2num(days[199]) < high < low + 400
    assert shown.axes_[1, 0].get_yticklabels()[-1].get_text() == "5 others"
    assert texts(shown.figure_.legends[0]) == ["big", "tiny", "missing"]


def test_an_array_is_drawn_again_after_a_pickle(rng):
    shown = PairDensityDisplay.from_data(rng.normal(size=(40, 3)), columns=[2, 0])
    again = pickle.loads(pickle.dumps(shown)).plot(figure := plt.figure())
    assert [ax.get_xlabel() for ax in again.axes_[1]] == ["x2", "x0"]
    assert len(figure.axes) == 3


def test_bad_columns_and_groups_are_refused_before_any_figure():
    plt.close("all")
    with pytest.raises(ValueError, match="groups has the column 'age'"):
        PairDensityDisplay.from_data(FRAME, "age")
    with pytest.raises(ValueError, match="one label for each"):
        PairDensityDisplay.from_data(FRAME, [1, 2])
    assert not plt.get_fignums()


def test_a_group_called_missing_keeps_its_rows():
    groups = ["missing"] * 100 + [None] * 100 + ["known"] * 200
    shown = PairDensityDisplay.from_data(FRAME[["size"]], groups)
    assert_allclose(sum(bar.get_height() for bar in shown.axes_[0, 0].patches), 1)
