"""Against values that R computed on this project's samples; see tests/data."""

import json
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import fit

from skkedd import AMISE, SheatherJones, kedd
from skkedd.kernels import KERNEL_NAMES

R = json.loads((Path(__file__).parents[1] / "data" / "r_reference.json").read_text())
FUNCTIONS = {
    "amise": kedd.h_amise,
    "ucv": kedd.h_ucv,
    "bcv1": partial(kedd.h_bcv, whichbcv=1),
    "bcv2": partial(kedd.h_bcv, whichbcv=2),
    "ccv": kedd.h_ccv,
    "mcv": kedd.h_mcv,
    "tcv": kedd.h_tcv,
    "mlcv": lambda x, deriv_order, kernel: kedd.h_mlcv(x, kernel=kernel),
}
EXPECTED = {tuple(row[:4]): row[4:] for row in R["bandwidths"]}
# Here Brent's method fits the same parabola twice, and meets an exact tie. The last bit
# of the criterion then decides its path, in R as here.
DECIDED_BY_THE_LAST_BIT = ("bimodal", "gaussian", "tcv", 7)


def reproduces(case, x):
    """Whether the bandwidth and the optimum are R's, to 1e-6."""
    _, kernel, method, r = case
    for bits in range(12 if case == DECIDED_BY_THE_LAST_BIT else 1):
        result = FUNCTIONS[method](
            np.multiply(x, 1 + bits * 2.0**-52), deriv_order=r, kernel=kernel
        )
        if np.allclose([result.h, result.value], EXPECTED[case], rtol=1e-6, atol=0):
            return True
    return False


@pytest.mark.parametrize("kernel", KERNEL_NAMES)
@pytest.mark.parametrize("method", FUNCTIONS)
def test_every_criterion_kernel_and_order(method, kernel):
    for name, x in R["inputs"]["small"].items():
        for r in range(1 if method == "mlcv" else 11):
            if (case := (name, kernel, method, r)) in EXPECTED:
                assert reproduces(case, x), case
            else:
                with pytest.raises(ValueError, match="order"):
                    FUNCTIONS[method](x, deriv_order=r, kernel=kernel)


def test_kernel_functions():
    for kernel, r, u, values, convolution in R["kernels"]:
        for function, expected in (
            (kedd.kernel_fun, values),
            (kedd.kernel_conv, convolution),
        ):
            atol = 1e-9 * np.abs(expected).max()
            assert_allclose(
                function(u, r, kernel).kx, expected, atol=atol, err_msg=f"{kernel} {r}"
            )


def test_dkde():
    for kernel, r, y, expected in R["estimates"]:
        result = kedd.dkde(R["inputs"]["small"]["bimodal"], y, r, 0.8, kernel)
        assert_allclose(result.est_fx, expected, rtol=1e-8, err_msg=f"{kernel} {r}")


@pytest.mark.parametrize(("name", "hpi", "sj"), R["plug_ins"], ids=lambda v: str(v)[:4])
def test_plug_ins(name, hpi, sj):
    x = R["inputs"]["larger"][name]
    assert_allclose([AMISE(r, stages=2).select(x) for r in range(4)], hpi, rtol=0.01)
    assert_allclose(SheatherJones().select(x), sj, rtol=0.02)


@pytest.mark.parametrize(
    "row", R["kdde"] + R["kdde_full"], ids=lambda row: f"{row[0]}-{row[1]}"
)
def test_several_features_against_kdde(row):
    name, r, h, at, expected = row
    values = fit(R["inputs"]["tables"][name], r, bandwidth=h).evaluate(at)
    assert_allclose(values.ravel(), np.ravel(expected), rtol=1e-8)


def test_missing_values_are_dropped():
    x = R["inputs"]["small"]["bimodal"]
    result = kedd.h_bcv([None, *x, np.nan], 2)
    assert (result.n, result.whichbcv) == (40, 2)
    assert_allclose(
        [result.h, result.min_bcv2], EXPECTED["bimodal", "gaussian", "bcv2", 0], 1e-6
    )
    assert np.isnan(kedd.dkde(x, [0, np.nan], h=0.5).est_fx).tolist() == [False, True]


def test_results_print_a_summary():
    x = R["inputs"]["small"]["bimodal"]
    h, value = EXPECTED["bimodal", "gaussian", "ucv", 1]
    assert f"Min UCV = {value:.7g};  Bandwidth 'h' = {h:.7g}" in str(kedd.h_ucv(x, 1))
    assert "40 obs." in str(kedd.dkde(x))
    assert "Median" in str(kedd.kernel_conv())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"x": [1, 2]}, "at least 3"),
        ({"x": [1, 1, 1]}, "constant"),
        ({"x": [1, 2, np.inf]}, "infinity"),
        ({"x": np.eye(3)}, "1-D"),
        ({"x": [1, 2, 4], "lower": 2, "upper": 1}, "below upper"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        kedd.h_ucv(**arguments)


@pytest.mark.parametrize(("r", "u", "values", "convolution"), R["silverman"])
def test_silvermans_kernel(r, u, values, convolution):
    assert_allclose(kedd.kernel_fun(u, r, "silverman").kx, values, atol=1e-11)
    assert_allclose(kedd.kernel_conv(u, r, "silverman").kx, convolution, atol=1e-11)


@pytest.mark.parametrize(("name", "h", "value"), R["silverman_mlcv"])
def test_mlcv_with_silvermans_kernel(name, h, value):
    result = kedd.h_mlcv(R["inputs"]["small"][name], kernel="silverman")
    assert_allclose([result.h, result.mlcv], [h, value], rtol=1e-6)
