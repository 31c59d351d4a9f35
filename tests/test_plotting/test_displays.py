import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import fit, mixture

from skkedd import BCV, UCV, AdaptiveKernelDensity, KernelDensityDerivative, kedd, sizer
from skkedd.datasets import marron_wand
from skkedd.kernels import get_kernel
from skkedd.plotting import (
    CriterionDisplay,
    DensityDerivativeDisplay,
    KernelDisplay,
    SiZerDisplay,
)

X = mixture(150)


def test_estimate_with_everything():
    estimator, truth = fit(X, 1, bandwidth=0.3), marron_wand(7)
    display = DensityDerivativeDisplay.from_estimator(
        estimator,
        true_curve=lambda x: truth.pdf(x, 1),
        band=0.9,
        modes=True,
        rug=True,
        color="k",
    )
    assert_array_equal(
        display.line_.get_data(), [estimator.grid(), estimator.evaluate()]
    )
    assert_array_equal(display.true_line_.get_ydata(), truth.pdf(estimator.grid(), 1))
    assert_array_equal(display.band, estimator.confidence_band(level=0.9))
    assert_array_equal(display.modes_.get_xdata(), estimator.modes(level=None))
    assert_array_equal(display.rug_.get_xdata(), np.sort(X))
    assert display.ax_.get_ylabel() == "First derivative"
    assert (
        DensityDerivativeDisplay.from_estimator(fit(X), ax=display.ax_).figure_
        is display.figure_
    )


def test_two_features(rng):
    estimator = fit(rng.normal(size=(80, 2)) * [1, 100], 1)
    display = DensityDerivativeDisplay.from_estimator(estimator, modes=True, rug=True)
    points = display.grid.reshape(-1, 2)
    assert_allclose(display.values.ravel(), estimator.evaluate(points, 0))
    slopes = estimator.gradient(display.quiver_.XY)
    assert_array_equal(
        np.sign([display.quiver_.U, display.quiver_.V]), np.sign(slopes.T)
    )
    assert len(display.contour_.levels) > 3
    with pytest.raises(ValueError, match="tuple"):
        DensityDerivativeDisplay.from_estimator(estimator, deriv_order=2)


def test_criteria_overlay_and_mark_their_optima():
    first, second = BCV().fit(X[:, None]), BCV(which=2).fit(X[:, None])
    display = CriterionDisplay.from_selector(first)
    other = CriterionDisplay.from_selector(second, [0.2, 0.3], ax=display.ax_)
    assert_allclose(
        display.marker_.get_xydata(), [[first.bandwidth_, first.criterion_value_]]
    )
    assert_allclose(other.line_.get_ydata(), second.criterion([0.2, 0.3]))
    assert [text.get_text()[:4] for text in display.ax_.get_legend().texts] == [
        "BCV1",
        "BCV2",
    ]
    low, high = display.ax_.get_ylim()
    assert low < first.criterion_value_ < high and low < second.criterion_value_ < high


def test_kernel():
    u, values = KernelDisplay.from_kernel(
        "biweight", 1, convolution=True
    ).line_.get_data()
    assert u[-1] > 2
    assert_array_equal(values, get_kernel("biweight").convolution(u, 1))


def test_sizer():
    assert_array_equal(
        SiZerDisplay.from_data(X, deriv_order=2).mesh_.get_array(),
        sizer(X, deriv_order=2).status,
    )


def test_kedd_results():
    estimate, kernel = kedd.dkde(X), kedd.kernel_fun(deriv_order=1)
    assert_array_equal(estimate.plot(fx=np.cos).line_.get_ydata(), estimate.est_fx)
    assert_array_equal(kernel.plot().line_.get_ydata(), kernel.kx)
    curve = kedd.h_ucv(X).plot(seq_bws=[0.2, 0.4]).line_.get_ydata()
    assert_allclose(curve, UCV().fit(X[:, None]).criterion([0.2, 0.4]))


def test_without_matplotlib(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        KernelDisplay.from_kernel()


@pytest.mark.filterwarnings("ignore::skkedd.BandwidthWarning")
@pytest.mark.parametrize("kind", [KernelDensityDerivative, AdaptiveKernelDensity])
def test_an_outlier_hides_no_peak(kind, rng):
    estimator = kind().fit(np.append(rng.normal(size=1000), -99999)[:, None])
    display = DensityDerivativeDisplay.from_estimator(estimator, modes=True)
    modes = estimator.modes(level=None)
    drawn = np.interp(modes, *display.line_.get_data())
    assert_allclose(drawn, estimator.evaluate(modes), rtol=0.01)
    assert_allclose(display.ax_.get_xlim(), [-5, 5], atol=2)
    assert "1 of 1,001 rows" in display.ax_.texts[0].get_text()
    assert_allclose(display.significant_modes_.get_xdata(), [0], atol=0.6)


def test_contours_enclose_their_shares(rng):
    X = rng.normal(size=(300, 2)) @ [[1, 1], [0, 0.5]]
    display = DensityDerivativeDisplay.from_data(X, fill=True, shares=[0.5, 0.9])
    x, y = display.grid[:, 0, 0], display.grid[0, :, 1]
    masses = [
        np.trapezoid(np.trapezoid(display.values * (display.values > level), y), x)
        for level in display.contour_.levels
    ]
    assert_allclose(masses, [0.9, 0.5], atol=0.015)
    assert display.fill_ is not None


@pytest.mark.parametrize("columns", ["income", ["income", "age"]])
def test_groups_on_a_log_axis(columns, rng):
    frame = pd.DataFrame(rng.lognormal(size=(300, 2)), columns=["income", "age"])
    frame.iloc[0] = np.nan
    groups = pd.Series(["b", "a", "c"] * 100)
    display = DensityDerivativeDisplay.from_data(frame[columns], groups, log=True)
    ax = display.ax_
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["a", "b", "c"]
    assert (ax.get_xscale(), ax.get_xlabel()) == ("log", "income")
    assert "1 with a missing value" in display.note
    if columns == "income":
        for group in display.groups_.values():
            assert_allclose(
                np.trapezoid(group.values, np.log10(group.grid)), 1, atol=0.01
            )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"X": np.eye(3)}, "two columns"),
        ({"X": ["a", "b"]}, "numbers"),
        ({"X": [1, 2, 0], "log": True}, "positive"),
        ({"X": [1, 2, 3], "groups": [1]}, "one label for each"),
        ({"X": [1, 2, 3], "groups": ["a", "b", "b"]}, "group 'a'"),
    ],
)
def test_from_data_names_what_is_wrong(arguments, message):
    with pytest.raises(ValueError, match=message):
        DensityDerivativeDisplay.from_data(**arguments)


def test_only_significant_modes_can_be_marked():
    ragged = fit(mixture(1000), bandwidth=0.05)
    display = DensityDerivativeDisplay.from_estimator(ragged, modes="significant")
    assert len(ragged.modes(level=None)) > 2 == len(display.modes_.get_xdata())
    assert_array_equal(display.significant_modes_.get_xdata(), ragged.modes(level=0.95))
    with pytest.raises(ValueError, match="significant"):
        DensityDerivativeDisplay.from_data(X, modes="real")


@pytest.mark.slow
def test_significant_regions_and_the_ridge(rng):
    X = rng.normal(size=(1500, 2)) * [3, 1]
    wishes = {"significant_slope": True, "significant_curvature": True}
    estimator = KernelDensityDerivative(bandwidth=1).fit(X)
    display = DensityDerivativeDisplay.from_estimator(estimator, ridge=True, **wishes)
    expected = estimator.significant_slope(display.grid.reshape(-1, 2))
    assert np.array_equal(display.slope_region.ravel(), expected)
    assert np.abs(display.grid[display.curvature_region][:, 1]).max() < 1.5
    assert np.abs(display.ridge_.get_ydata()).mean() < 0.2
    curve = DensityDerivativeDisplay.from_estimator(estimator.marginal(1), **wishes)
    assert curve.curvature_region_ in curve.ax_.collections


def test_the_legend_names_the_selectors(rng):
    X = rng.normal(size=(200, 1))
    ax = None
    for name in "scv", "bcv2":
        estimator = KernelDensityDerivative(bandwidth=name).fit(X)
        ax = DensityDerivativeDisplay.from_estimator(estimator, ax=ax).ax_
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    assert [label.split(",")[0] for label in labels] == ["SCV", "BCV2"]
