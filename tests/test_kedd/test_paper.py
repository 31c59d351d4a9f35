"""The numbers that are printed in the paper (Guidoum 2020), on its own sample."""

from decimal import Decimal

import numpy as np
import pytest
from oracles import fit, quietly

from skkedd import (
    AMISE,
    BCV,
    CCV,
    MCV,
    MLCV,
    TCV,
    UCV,
    AutoBandwidth,
    BandwidthWarning,
    kedd,
)
from skkedd.kernels import KERNEL_NAMES

NARROW, HALF = {"lower": 0.1, "upper": 0.8}, {"upper": 0.5}
BANDWIDTHS = [
    ("amise", 0, {}, "0.002602521", "1.284843"),
    ("amise", 1, {}, "0.0009282042", "1.774593"),
    ("amise", 2, {}, "0.0003062873", "2.245869"),
    ("amise", 3, {}, "8.793292e-05", "2.690288"),
    ("ucv", 0, {}, "-0.290735", "0.2098"),
    ("ucv", 1, {}, "-0.6523005", "0.2590212"),
    ("ucv", 2, {}, "-4.374522", "0.3017092"),
    ("ucv", 3, {}, "-46.74623", "0.3367229"),
    ("bcv", 0, {"whichbcv": 1}, "0.008406978", "0.2239608"),
    ("bcv", 0, {"whichbcv": 2}, "0.007133677", "0.1748194"),
    ("bcv", 1, {"whichbcv": 1, **NARROW}, "0.06626954", "0.3366177"),
    ("bcv", 1, {"whichbcv": 2, **NARROW}, "-0.3470459", "0.1356763"),
    ("ccv", 0, HALF, "0.00764383", "0.1790795"),
    ("ccv", 1, HALF, "-0.197061", "0.1427856"),
    ("ccv", 2, HALF, "-127.6184", "0.1259258"),
    ("ccv", 3, HALF, "-35547.32", "0.1426445"),
    ("mcv", 0, HALF, "0.007370888", "0.2402603"),
    ("mcv", 1, HALF, "0.04308772", "0.196102"),
    ("mcv", 2, HALF, "-19.17733", "0.1304198"),
    ("mcv", 3, HALF, "-8391.447", "0.1426445"),
    ("tcv", 0, {}, "-0.2806542", "0.2570739"),
    ("tcv", 1, {}, "-0.3956968", "0.5095463"),
    ("tcv", 2, {}, "-1.153544", "0.65599"),
    ("tcv", 3, {}, "-3.961823", "0.7453813"),
]
MLCV_BY_KERNEL = (
    "0.2302871 0.4480106 0.3417343 0.4897095 0.6383113 0.5445540 0.5620119 0.4554530"
)
# h, then the six-number summaries of eval.points and est.fx.
ESTIMATES = [
    "0.2098 -3.86436 -1.98016 -0.09595 -0.09595 1.78826 3.67246 "
    "0.0000032 0.0147846 0.0737948 0.1324227 0.2326044 0.4374314",
    "0.259 -4.06125 -2.07860 -0.09595 -0.09595 1.88670 3.86935 "
    "-0.4870865 -0.1521016 0.0009041 0.0000000 0.1731795 0.5038096",
    "0.3017 -4.23200 -2.16398 -0.09595 -0.09595 1.97208 4.04010 "
    "-1.6800486 0.0012798 0.1421495 -0.0000073 0.3389096 0.7457487",
    "0.3367 -4.37205 -2.23400 -0.09595 -0.09595 2.04210 4.18016 "
    "-4.353602 -0.472761 0.001312 -0.000008 0.388689 3.614749",
]


def assert_printed(values, printed):
    for value, text in zip(values, printed.split(), strict=True):
        assert Decimal(value).quantize(Decimal(text)) == Decimal(text)


def test_kernel_values():
    x = np.linspace(-0.02, 0.02, 5)
    assert_printed(
        kedd.kernel_fun(x, 1).kx,
        "0.007977250 0.003989223 0.000000000 -0.003989223 -0.007977250",
    )
    assert_printed(
        kedd.kernel_conv(x, 1).kx,
        "-0.1410051 -0.1410368 -0.1410474 -0.1410368 -0.1410051",
    )


@pytest.mark.parametrize(("name", "r", "options", "value", "h"), BANDWIDTHS)
def test_kedd_bandwidths(bimodal, name, r, options, value, h):
    result = getattr(kedd, f"h_{name}")(bimodal, deriv_order=r, **options)
    field = name if name == "amise" else f"min_{name}"
    assert_printed([getattr(result, field), result.h], f"{value} {h}")


def test_kedd_mlcv(bimodal):
    assert_printed(
        [kedd.h_mlcv(bimodal, kernel=k).h for k in KERNEL_NAMES], MLCV_BY_KERNEL
    )


@pytest.mark.parametrize("r", range(4))
def test_kedd_estimates(bimodal, r):
    result, numbers = kedd.dkde(bimodal, deriv_order=r), []
    for column in (result.eval_points, result.est_fx):
        summary = np.insert(
            np.percentile(column, [0, 25, 50, 75, 100]), 3, column.mean()
        )
        # R rounds twice: to 7 digits of the largest entry, then to what it prints.
        numbers += list(summary.round(round(7 - np.log10(np.abs(summary).max()))))
    assert_printed([result.h, *numbers], ESTIMATES[r])


@pytest.mark.parametrize(
    ("name", "r", "options", "h"),
    # At order 3 the paper's CCV and MCV are just the lower edge of R's range.
    [(m, r, o, h) for m, r, o, _, h in BANDWIDTHS if m != "amise" and h != "0.1426445"],
)
def test_selectors_come_within_3_percent(bimodal, name, r, options, h):
    options = {
        key.replace("whichbcv", "which"): value for key, value in options.items()
    }
    selector = {"ucv": UCV, "bcv": BCV, "ccv": CCV, "mcv": MCV, "tcv": TCV}[name](
        r, **options
    )
    assert selector.select(bimodal) == pytest.approx(float(h), rel=0.03)


@pytest.mark.parametrize(
    ("r", "ucv", "hpi"),
    [(0, 0.2098, 0.2513), (1, 0.259, 0.3377), (2, 0.3017, 0.4205), (3, 0.3367, 0.4979)],
)
def test_auto_is_ucv_and_two_stages_are_hpi(bimodal, r, ucv, hpi):
    assert AutoBandwidth(r).select(bimodal) == pytest.approx(ucv, rel=0.03)
    assert AMISE(r, stages=2).select(bimodal) == pytest.approx(hpi, rel=0.01)


def test_right_where_kedd_misleads(bimodal):
    assert MLCV().select(bimodal) == pytest.approx(0.2302871, rel=0.03)
    assert 1000 * MLCV().select(bimodal / 1000) == pytest.approx(0.229, rel=0.01)
    assert UCV().select(np.append(bimodal, 1000)) == pytest.approx(0.21, rel=0.01)
    assert UCV(kernel="uniform").select(bimodal) == pytest.approx(0.33, rel=0.05)
    assert fit(bimodal, 2, "triweight", "ucv").bandwidth_ == pytest.approx(
        0.9, rel=0.05
    )
    with pytest.warns(BandwidthWarning, match="Tied values"):
        assert UCV().select(np.tile(bimodal, 2)) == pytest.approx(0.2, rel=0.15)
    with quietly():
        assert kedd.h_ucv(np.tile(bimodal, 2)).h == pytest.approx(0.059, rel=0.02)
