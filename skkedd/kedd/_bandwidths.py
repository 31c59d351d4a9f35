"""kedd's bandwidth functions: one bounded Brent search over a fixed range."""

import math
import sys

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize_scalar

from .._core.parameters import check_integer, check_positive, check_scalar_order
from .._core.warnings import SmoothingWarning, warn
from ..kernels import get_kernel
from ..kernels._base import oversmoothed
from ._criteria import Criterion
from ._data import name_of, read_data
from ._results import BandwidthResult
from ._silverman import is_silverman


def h_ucv(
    x: ArrayLike,
    deriv_order: int = 0,
    lower: float | None = None,
    upper: float | None = None,
    tol: float | None = None,
    kernel: str = "gaussian",
) -> BandwidthResult:
    """Choose a bandwidth by unbiased cross-validation, as R's ``h.ucv``.

    Parameters
    ----------
    x : array-like of shape (n,)
        The data. Missing values are dropped.
    deriv_order : int, default=0
        The order of the derivative.
    lower, upper : float or None, default=None
        The range. None means 0.1 and 2 times the oversmoothed bandwidth.
    tol : float or None, default=None
        The absolute tolerance of the search. None means ``0.1 * lower``.
    kernel : str, default="gaussian"
        One of the paper's eight.

    Returns
    -------
    BandwidthResult
        With ``h`` and ``min_ucv``.
    """
    return _optimise("UCV", x, deriv_order, lower, upper, tol, kernel)


def h_bcv(
    x: ArrayLike,
    whichbcv: int = 1,
    deriv_order: int = 0,
    lower: float | None = None,
    upper: float | None = None,
    tol: float | None = None,
    kernel: str = "gaussian",
) -> BandwidthResult:
    """Choose a bandwidth by biased cross-validation, as R's ``h.bcv``.

    The parameters are those of :func:`h_ucv`.
    `whichbcv` is 1 or 2, for the paper's two forms.
    """
    which = check_integer(whichbcv, "whichbcv", 1, 2)
    return _optimise(f"BCV{which}", x, deriv_order, lower, upper, tol, kernel)


def h_ccv(
    x: ArrayLike,
    deriv_order: int = 0,
    lower: float | None = None,
    upper: float | None = None,
    tol: float | None = None,
    kernel: str = "gaussian",
) -> BandwidthResult:
    """Choose a bandwidth by complete cross-validation, as R's ``h.ccv``.

    The parameters are those of :func:`h_ucv`.
    The default `upper` is the oversmoothed bandwidth itself.
    """
    return _optimise("CCV", x, deriv_order, lower, upper, tol, kernel, widest=1)


def h_mcv(
    x: ArrayLike,
    deriv_order: int = 0,
    lower: float | None = None,
    upper: float | None = None,
    tol: float | None = None,
    kernel: str = "gaussian",
) -> BandwidthResult:
    """Choose a bandwidth by modified cross-validation, as R's ``h.mcv``.

    The parameters are those of :func:`h_ucv`.
    """
    return _optimise("MCV", x, deriv_order, lower, upper, tol, kernel)


def h_tcv(
    x: ArrayLike,
    deriv_order: int = 0,
    lower: float | None = None,
    upper: float | None = None,
    tol: float | None = None,
    kernel: str = "gaussian",
) -> BandwidthResult:
    """Choose a bandwidth by trimmed cross-validation, as R's ``h.tcv``.

    The parameters are those of :func:`h_ucv`.
    """
    return _optimise("TCV", x, deriv_order, lower, upper, tol, kernel)


def h_amise(
    x: ArrayLike,
    deriv_order: int = 0,
    lower: float | None = None,
    upper: float | None = None,
    tol: float | None = None,
    kernel: str = "gaussian",
) -> BandwidthResult:
    """Minimise the paper's least-AMISE expression, as R's ``h.amise``.

    The parameters are those of :func:`h_ucv`.
    The expression only falls, so the result is near `upper` and far too large.
    :class:`skkedd.AMISE` estimates the optimal bandwidth.
    """
    return _optimise("AMISE", x, deriv_order, lower, upper, tol, kernel)


def h_mlcv(
    x: ArrayLike,
    lower: float = 0.1,
    upper: float = 5.0,
    tol: float | None = None,
    kernel: str = "gaussian",
) -> BandwidthResult:
    """Choose a bandwidth by likelihood cross-validation, as R's ``h.mlcv``.

    The parameters are those of :func:`h_ucv`.
    The default range is in the units of the data, whatever they are. The kernel may
    also be "silverman".
    """
    return _optimise("MLCV", x, 0, lower, upper, tol, kernel)


def _optimise(
    method: str,
    x: ArrayLike,
    deriv_order: int,
    lower: float | None,
    upper: float | None,
    tol: float | None,
    kernel_name: str,
    widest: float = 2,
) -> BandwidthResult:
    data = read_data(x)
    order = check_scalar_order(deriv_order)
    name = "silverman" if method == "MLCV" and is_silverman(kernel_name) else None
    kernel = get_kernel("gaussian" if name else kernel_name)  # for the default range
    criterion = Criterion(method, data, name or kernel.name, order)
    reference = oversmoothed(kernel, len(data), order) * float(np.std(data, ddof=1))
    lower = 0.1 * reference if lower is None else check_positive(lower, "lower")
    upper = widest * reference if upper is None else check_positive(upper, "upper")
    tol = 0.1 * lower if tol is None else check_positive(tol, "tol")
    if lower >= upper > 0:
        raise ValueError(
            f"lower must be below upper; got lower={lower}, upper={upper}."
        )
    sign = -1 if method == "MLCV" else 1

    def loss(h: float) -> float:
        value = sign * criterion(h)
        return value if math.isfinite(value) else sys.float_info.max

    with np.errstate(over="ignore", invalid="ignore"):
        found = minimize_scalar(
            loss, bounds=(lower, upper), method="bounded", options={"xatol": tol}
        )
    h = float(found.x)
    if not math.isfinite(value := criterion(h)):
        warn(
            SmoothingWarning,
            f"{method} is not finite anywhere that the search looked, so the bandwidth "
            "means nothing. Change lower and upper, or use skkedd's selectors.",
        )
    asked = data, name_of(x), len(data), criterion.kernel, order
    return BandwidthResult(*asked, h, method, value, lower, upper, criterion)
