"""Raw columns, and figures with several groups or panels."""

from itertools import pairwise

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from matplotlib.colors import same_color
from matplotlib.dates import date2num
from numpy.testing import assert_allclose

from skkedd import UCV, BandwidthWarning, KernelDensityDerivative
from skkedd.plotting import (
    CriterionDisplay,
    DensityDerivativeDisplay,
    PairDensityDisplay,
)

from_data = DensityDerivativeDisplay.from_data
DAYS = pd.Series(pd.date_range("2024", periods=300)).mask(np.arange(300) < 15)


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.slow
@pytest.mark.parametrize(
    "dates",
    [
        DAYS,
        DAYS.to_frame("day"),
        DAYS.to_numpy("datetime64[s]"),
        DAYS.dt.tz_localize("Asia/Tokyo"),
        DAYS.dt.date,
        pl.from_pandas(DAYS),
    ],
    ids=["series", "frame", "array", "zone", "objects", "polars"],
)
def test_dates_get_a_date_axis(dates):
    display = from_data(dates)
    assert display.note == "15 with a missing value"
    mean = np.trapezoid(display.grid * display.values, display.grid)
    assert mean / np.trapezoid(display.values, display.grid) == pytest.approx(
        date2num(DAYS.mean()), abs=2
    )
    display.figure_.draw_without_rendering()
    assert "Jul" in [label.get_text() for label in display.ax_.get_xticklabels()]


@pytest.mark.slow
@pytest.mark.parametrize("library", [pd.Series, pd.Index, pl.from_pandas, pa.table])
def test_times_with_a_zone_are_in_place_and_labelled_by_their_clock(library):
    clock = pd.Series(pd.date_range("2024-01-01 09:00", periods=60, freq="min"))
    zoned = clock.dt.tz_localize("Asia/Tokyo").rename("t")
    given = library(zoned.to_frame() if library is pa.table else zoned)
    display = from_data(given, rug=True)
    assert_allclose(display.rug[:, 0], date2num(zoned.tolist()), rtol=1e-12)
    display.figure_.draw_without_rendering()
    assert "09:30" in [label.get_text() for label in display.ax_.get_xticklabels()]


def test_a_frame_has_the_same_clock():
    clock = pd.Series(pd.date_range("2024-01-01 09:00", periods=60, freq="min"))
    frame = clock.dt.tz_localize("Asia/Tokyo").to_frame("t")
    low, high = PairDensityDisplay.from_data(frame).axes_[0, 0].get_xlim()
    assert low < date2num(frame["t"].median()) < high < low + 0.1


def test_numbers_may_be_text_but_not_complex(rng):
    x = rng.normal(size=50)
    assert_allclose(from_data(x.astype(str)).values, from_data(x).values)
    with pytest.raises(ValueError, match="real part"):
        from_data(x + 1j)


def test_durations_are_in_days():
    display = from_data((DAYS - DAYS.min()).rename("wait"))
    assert display.ax_.get_xlabel() == "wait (days)"
    assert_allclose(display.view[:, 0], [0, 285], atol=150)


@pytest.mark.parametrize("shape", [(200,), (200, 2)])
def test_masked_values_are_left_out(shape, rng):
    X = rng.normal(size=shape)
    X[:30] = -99
    display = from_data(np.ma.masked_equal(X, -99))
    assert display.note == "30 with a missing value"
    assert display.grid.min() > -10


def test_groups_that_cannot_be_drawn_are_skipped(rng):
    x = np.r_[rng.normal(size=202), np.ones(9)]
    display = from_data(x, np.repeat(list("abcd"), [2, 100, 100, 9]))
    assert list(display.groups_) == ["b", "c"]
    assert "too few values to draw: a, d" in display.note


@pytest.mark.parametrize(
    ("name", "kind"), [("bandwidth", "Adaptive"), ("kernel", "KernelDensityDerivative")]
)
def test_a_parameter_of_the_estimator_says_where_it_goes(name, kind, rng):
    with pytest.raises(TypeError, match=rf"estimator={kind}.*{name}=0.3"):
        from_data(rng.normal(size=50), **{name: 0.3})


def test_groups_keep_their_order_and_mark_only_significant_modes(rng):
    order = ["poor", "fair", "good"]
    groups = pd.Categorical(rng.choice(order, 3000), [*order, "unused"], ordered=True)
    display = from_data(rng.standard_t(2, 3000), pd.Series(groups))
    assert legend_of(display.ax_) == order
    assert [len(group.modes) for group in display.groups_.values()] == [1, 1, 1]
    assert any("significant" in text.get_text() for text in display.ax_.texts)


def test_panels_that_share_an_axis_both_stay_in_view(rng):
    _, axes = plt.subplots(2, sharex=True)
    for ax, centre in zip(axes, (0, 50), strict=True):
        from_data(rng.normal(centre, 1, 200), ax=ax)
    assert axes[0].get_xlim()[0] < -2 and axes[0].get_xlim()[1] > 52


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(120,), (120, 2)])
def test_the_legend_has_the_colours_of_the_groups(shape, rng):
    display = from_data(rng.normal(size=shape), np.arange(120) % 2, colors=["r", "g"])
    handles = display.ax_.get_legend().legend_handles
    assert same_color([handle.get_color() for handle in handles], ["r", "g"])


@pytest.mark.slow
def test_the_title_stands_above_the_notes(rng):
    X = rng.normal(size=(120, 2))
    X[:5, 0] = np.nan
    ax = from_data(X, np.arange(120) % 2).ax_
    ax.figure.draw_without_rendering()
    notes = [text for text in ax.texts if text.get_gid() == "note"]
    top = max(note.get_window_extent().y1 for note in notes)
    assert ax.title.get_window_extent().y0 >= top


def test_the_estimator_is_cloned_for_each_group_and_gets_the_weights(rng):
    x = rng.normal(size=200)
    weights = rng.uniform(0.1, 1, 200)
    slope = KernelDensityDerivative(1, bandwidth=0.4)
    display = from_data(x, x > 0, estimator=slope, sample_weight=weights, rug=True)
    assert not hasattr(slope, "bandwidth_")
    for label, group in display.groups_.items():
        rows = (x > 0) == label
        slope.fit(x[rows, None], sample_weight=weights[rows])
        assert_allclose(group.values, slope.evaluate(group.grid))
        assert_allclose(group.rug_.get_xdata().ravel(), np.sort(x[rows]))
    with pytest.raises(TypeError, match="got UCV"):
        from_data(x, estimator=UCV())


@pytest.mark.slow
@pytest.mark.parametrize("log", [False, True])
def test_a_point_mass_is_a_bar_and_the_curve_holds_the_rest(log, rng):
    x = np.r_[np.ones(300), 1 + rng.gamma(3, size=200)]
    display = from_data(x, log=log)
    axis = np.log10(display.grid) if log else display.grid
    assert np.trapezoid(display.values, axis) == pytest.approx(0.4, abs=0.01)
    assert display.values[display.grid < 1].sum() == 0
    assert_allclose(display.point_masses_.get_segments()[0][:, 0], 1)
    assert "60%" in [text.get_text() for text in display.ax_.texts]
    assert display.ax_.get_xlim()[0] < 1 and display.ax_.get_ylim()[0] == 0


def test_a_few_values_are_all_bars(rng):
    display = from_data(np.repeat([1, 2, 5], [10, 30, 60]))
    assert_allclose(display.point_masses.shares, [0.1, 0.3, 0.6])
    assert display.ax_.get_ylabel() == "Share of the rows"


@pytest.mark.slow
def test_a_point_mass_in_a_plane_is_a_line(rng):
    X = rng.normal(size=(600, 2))
    X[:, 1] = X[:, 1].clip(0)
    (line,) = from_data(X).point_masses_.get_segments()
    assert_allclose(line, [[-1.64, 0], [1.64, 0]], atol=0.25)


def test_a_fallback_is_not_labelled_as_an_optimum(rng):
    with pytest.warns(BandwidthWarning, match="no interior optimum"):
        selector = UCV().fit(rng.normal(size=(100, 1)).repeat(3, axis=0))
    label = CriterionDisplay.from_selector(selector).line_.get_label()
    assert selector.fell_back_ and label.startswith("UCV has no optimum; plug-in h")
    assert not UCV().fit(rng.normal(size=(500, 1))).fell_back_


def test_heaps_on_round_numbers_are_no_point_masses(rng):
    ages = rng.normal(40, 12, 3000)
    heaped = np.where(rng.random(3000) < 0.5, 5 * np.round(ages / 5), ages.round())
    with pytest.warns(BandwidthWarning, match="heap"):
        assert from_data(heaped).point_masses is None


def test_a_styled_title_and_an_inverted_axis_are_kept(rng):
    ax = from_data(rng.normal(size=50)).ax_
    ax.set_title("Mine", color="red", fontsize=17)
    ax.invert_xaxis()
    from_data(np.append(rng.normal(size=50), np.nan), ax=ax)
    assert (ax.title.get_color(), ax.title.get_fontsize()) == ("red", 17)
    assert ax.get_title() == "Mine" and ax.xaxis_inverted()


@pytest.mark.slow
def test_long_numbers_below_a_pair_plot_do_not_touch(rng):
    frame = pd.DataFrame({"price": rng.uniform(300, 18_800, 300), "x": rng.random(300)})
    display = PairDensityDisplay.from_data(frame)
    display.figure_.draw_without_rendering()
    boxes = [each.get_window_extent() for each in display.axes_[1, 0].get_xticklabels()]
    assert len(boxes) > 1 and min(b.x0 - a.x1 for a, b in pairwise(boxes)) > 5
