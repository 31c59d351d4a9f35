"""kedd's estimate and kernel functions."""

import numpy as np
from numpy.typing import ArrayLike

from .._core.parameters import check_positive, check_scalar_order
from .._core.typing import Array
from .._data.reader import read_vector
from .._data.sample import read_sample
from .._density.plain import UnivariatePlain
from .._sums.execution import Execution
from ..kernels import Kernel, get_kernel
from ..kernels._bandwidth import Bandwidth
from . import _silverman
from ._bandwidths import h_ucv
from ._data import name_of, read_data
from ._results import DensityResult, KernelResult


def dkde(
    x: ArrayLike,
    y: ArrayLike | None = None,
    deriv_order: int = 0,
    h: float | None = None,
    kernel: str = "gaussian",
) -> DensityResult:
    """Estimate a density or its derivative, as R's ``dkde``.

    Parameters
    ----------
    x : array-like of shape (n,)
        The data. Missing values are dropped.
    y : array-like or None, default=None
        Where to evaluate. None means 512 points that reach 4h beyond the data.
    deriv_order : int, default=0
        The order of the derivative.
    h : float or None, default=None
        The bandwidth. None means that of :func:`h_ucv`.
    kernel : str, default="gaussian"
        One of the paper's eight.

    Returns
    -------
    DensityResult
        With ``eval_points`` and ``est_fx``.
    """
    data = read_data(x)
    order = check_scalar_order(deriv_order)
    shape = get_kernel(kernel)
    shape.check_order(order)
    h = h_ucv(data, order, kernel=kernel).h if h is None else check_positive(h, "h")
    sample = read_sample(data, allow_vector=True)
    estimate = UnivariatePlain(
        sample, shape, order, Execution("exact"), Bandwidth(np.array([h]))
    )
    points = (
        estimate.grid(512)[:, 0]
        if y is None
        else read_vector(y, "y", keep_missing=True).copy()
    )

    known = ~np.isnan(points)
    values = np.full(len(points), np.nan)
    values[known] = estimate.derivative(points[known, None], order)
    ordered = np.sort(data)
    coinciding = ordered.searchsorted(points, "right") - ordered.searchsorted(points)
    values += _extra_at_zero(shape, order) * coinciding / len(data) / h ** (order + 1)
    return DensityResult(
        data, name_of(x), len(data), shape.name, order, h, points, values
    )


def kernel_fun(
    x: ArrayLike | None = None, deriv_order: int = 0, kernel: str = "gaussian"
) -> KernelResult:
    """Evaluate a kernel's derivative, as R's ``kernel.fun``.

    Parameters
    ----------
    x : array-like or None, default=None
        Where to evaluate. None means 1,000 points across the kernel.
    deriv_order : int, default=0
        The order of the derivative.
    kernel : str, default="gaussian"
        One of the paper's eight, or "silverman".

    Returns
    -------
    KernelResult
        With ``x`` and ``kx``.

    Examples
    --------
    >>> from skkedd.kedd import kernel_fun
    >>> kernel_fun([-0.02, 0.01], deriv_order=1).kx
    array([ 0.00797725, -0.00398922])
    """
    if _silverman.is_silverman(kernel):
        u = _points(x, 10.0)
        values = _silverman.derivative(u, deriv_order)
        return KernelResult("silverman", deriv_order, u, values, convolution=False)
    shape = get_kernel(kernel)
    u = _points(x, 5.0 if shape.name == "gaussian" else 1.5)
    values = shape.derivative(u, deriv_order)
    values = values + _extra_at_zero(shape, deriv_order) * (u == 0)
    return KernelResult(shape.name, deriv_order, u, values, convolution=False)


def kernel_conv(
    x: ArrayLike | None = None, deriv_order: int = 0, kernel: str = "gaussian"
) -> KernelResult:
    """Evaluate the self-convolution of a kernel's derivative, as R's ``kernel.conv``.

    The parameters and the result are those of :func:`kernel_fun`.
    """
    if _silverman.is_silverman(kernel):
        u = _points(x, 10.0)
        values = _silverman.convolution(u, deriv_order)
        return KernelResult("silverman", deriv_order, u, values, convolution=True)
    shape = get_kernel(kernel)
    u = _points(x, 8.0 if shape.name == "gaussian" else 2.5)
    return KernelResult(
        shape.name, deriv_order, u, shape.convolution(u, deriv_order), convolution=True
    )


def _points(x: ArrayLike | None, extent: float) -> Array:
    if x is None:
        return np.linspace(-extent, extent, 1000)
    return read_vector(x, "x", keep_missing=True).copy()


def _extra_at_zero(kernel: Kernel, order: int) -> float:
    """Where the tricube's derivative jumps at 0, R takes its right-hand limit."""
    if kernel.name == "tricube" and order in (3, 9):
        return kernel.derivative(np.finfo(float).tiny, order)
    return 0.0
