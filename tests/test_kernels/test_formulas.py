import math
import pickle
from itertools import pairwise

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import fixed_quad

from skkedd.kernels import KERNEL_NAMES, get_kernel

# The paper's table: K for 0 <= u <= 1, the highest order, R(K), mu_2(K); smoothness.
TABLE = {
    "gaussian": (mpmath.npdf, math.inf, 1 / (2 * math.sqrt(math.pi)), 1, math.inf),
    "epanechnikov": (lambda u: 3 * (1 - u**2) / 4, 2, 3 / 5, 1 / 5, 1),
    "uniform": (lambda u: 0.5, 0, 1 / 2, 1 / 3, 0),
    "triangular": (lambda u: 1 - u, 1, 2 / 3, 1 / 6, 1),
    "triweight": (lambda u: 35 * (1 - u**2) ** 3 / 32, 6, 350 / 429, 1 / 9, 3),
    "tricube": (lambda u: 70 * (1 - u**3) ** 3 / 81, 9, 175 / 247, 35 / 243, 3),
    "biweight": (lambda u: 15 * (1 - u**2) ** 2 / 16, 4, 5 / 7, 1 / 7, 2),
    "cosine": (
        lambda u: mpmath.pi / 4 * mpmath.cos(mpmath.pi * u / 2),
        math.inf,
        math.pi**2 / 16,
        1 - 8 / math.pi**2,
        1,
    ),
}
ORDERS = [(name, r) for name in TABLE for r in range(min(TABLE[name][1], 14) + 1)]


def integrate(function, kernel, *breaks):
    edge = min(kernel.support[1], 14)
    cuts = np.unique(np.clip([-edge, 0, edge, *breaks], -edge, edge))
    return sum(fixed_quad(function, a, b, n=90)[0] for a, b in pairwise(cuts))


@pytest.mark.parametrize("name", KERNEL_NAMES)
def test_constants_are_the_papers(name):
    kernel = get_kernel(name)
    found = kernel.max_order, kernel.roughness(), kernel.moment(2), kernel.smoothness
    assert_allclose(found, TABLE[name][1:], rtol=1e-13)
    for k in range(7):
        expected = integrate(lambda u, k=k: u**k * kernel.derivative(u), kernel)
        assert_allclose(kernel.moment(k), expected, atol=1e-12)


@pytest.mark.parametrize(("name", "r"), ORDERS)
def test_derivative_against_mpmath(name, r):
    u = np.array([0.05, 0.3, 0.77, 0.999])
    expected = np.array(
        [float(mpmath.diff(TABLE[name][0], mpmath.mpf(v), r)) for v in u]
    )
    tolerance = {"rtol": 1e-12, "atol": 1e-13 * np.abs(expected).max()}
    assert_allclose(get_kernel(name).derivative(u, r), expected, **tolerance)
    assert_allclose(
        get_kernel(name).derivative(-u, r), (-1) ** r * expected, **tolerance
    )


@pytest.mark.parametrize(("name", "r"), ORDERS)
def test_convolution_and_roughness_against_quadrature(name, r):
    kernel = get_kernel(name)
    roughness = integrate(lambda u: kernel.derivative(u, r) ** 2, kernel)
    assert_allclose(kernel.roughness(r), roughness, rtol=1e-11)
    for x in (-1.6, -0.3, 0, 0.5, 0.8, 1, 1.2, 1.99, 2.5):
        expected = integrate(
            lambda y, x=x: kernel.derivative(y, r) * kernel.derivative(x - y, r),
            kernel,
            x - 1,
            x,
            x + 1,
        )
        assert_allclose(
            kernel.convolution(x, r), expected, rtol=0, atol=1e-11 * roughness
        )


@pytest.mark.parametrize(("name", "r"), [(k, r) for k, r in ORDERS if r <= 4])
def test_smoothness_is_where_integration_by_parts_stops(name, r):
    kernel = get_kernel(name)
    weak = integrate(lambda u: kernel.derivative(u, r) * np.exp(u / 2), kernel)
    expected = (-0.5) ** r * integrate(
        lambda u: kernel.derivative(u) * np.exp(u / 2), kernel
    )
    assert np.isclose(weak, expected, rtol=1e-8) == (r <= kernel.smoothness)


@pytest.mark.parametrize("name", KERNEL_NAMES)
def test_shapes_and_extremes(name):
    kernel = get_kernel(name)
    assert kernel.derivative(np.zeros((2, 3))).shape == (2, 3)
    assert isinstance(kernel.convolution(0.3), float)
    assert_allclose(kernel.derivative([-np.inf, 1e300, np.nan]), [0, 0, np.nan])
    assert pickle.loads(pickle.dumps(kernel)) is kernel


def test_names():
    assert get_kernel("TopHat") is get_kernel("uniform")
    assert get_kernel("linear") is get_kernel(get_kernel("Triangular"))
    with pytest.raises(ValueError, match="one of gaussian"):
        get_kernel("exponential")
    with pytest.raises(ValueError, match=r"highest is 2.*'triweight'"):
        get_kernel("epanechnikov").derivative(0, 3)
