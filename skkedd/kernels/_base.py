"""What every kernel offers."""

import math
from abc import ABCMeta, abstractmethod
from functools import cache
from typing import Any, SupportsIndex

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import factorial

from .._core.orders import highest_order
from .._core.parameters import check_choice, check_integer
from .._core.typing import Array, Order, Random
from .._core.warnings import SmoothingWarning, warn
from .._storage import register
from ._profiles import Profile

# The convolution of a higher derivative of the Gaussian overflows a float.
_MAX_FLOAT_ORDER = 100


class _OneOfEach(ABCMeta):
    """Calling a kernel's class with just its name gives the one instance, for skops."""

    def __call__(cls, *args: Any, **kwargs: Any) -> Any:
        if len(args) == 1 and type(KERNELS.get(str(args[0]))) is cls:
            return KERNELS[args[0]]
        return super().__call__(*args, **kwargs)


class Kernel(metaclass=_OneOfEach):
    """A symmetric probability density that is used to smooth.

    Get one from :func:`get_kernel`. The fast sums need a kernel's exact pieces, so
    subclasses are refused.

    Attributes
    ----------
    name : str
        The name in the kedd paper.
    support : tuple of float
        The interval outside which the kernel is zero.
    max_order : int or inf
        The highest derivative that the paper's table allows.
    smoothness : int or inf
        The highest order at which the pointwise derivative is the true (weak) one.
        Above it, the formula drops the jumps at the edges of the support.
    """

    name: str
    support: tuple[float, float]
    max_order: float
    smoothness: float

    def derivative(self, u: ArrayLike, order: int = 0) -> Any:
        """Evaluate a pointwise derivative of the kernel.

        Parameters
        ----------
        u : float or array-like
            Where to evaluate.
        order : int, default=0
            The order of the derivative.

        Returns
        -------
        float or ndarray
            The values, in the shape of `u`.
        """
        return _apply(self.derivative_profile(self.check_order(order)), u)

    def convolution(self, u: ArrayLike, order: int = 0) -> Any:
        """As :meth:`derivative`, but convolved with itself."""
        return _apply(self.convolution_profile(self.check_order(order)), u)

    def roughness(self, order: int = 0) -> float:
        """Return the integral of the square of a derivative of the kernel."""
        return abs(self.convolution_profile(self.check_order(order)).at_zero)

    def moment(self, k: int) -> float:
        """Return the integral of ``u**k`` times the kernel."""
        return 0.0 if check_integer(k, "k") % 2 else self._even_moment(k)

    # The sums and the criteria use what follows. It is not public.

    @property
    def is_compact(self) -> bool:
        return self.support[1] == 1

    def cdf(self, u: Array) -> Array:
        u = np.clip(u, -40, 40)
        return self.tail_profile()(u) + (1 + np.sign(u)) / 2

    def check_order(self, order: int) -> int:
        order = check_integer(order, "order", high=_MAX_FLOAT_ORDER)
        if order > self.max_order:
            raise ValueError(
                f"The {self.name} kernel has no derivative of order {order}: its "
                f"highest is {self.max_order}. Use {smooth_enough(order)}."
            )
        return order

    @property
    @abstractmethod
    def variance(self) -> float: ...

    @abstractmethod
    def derivative_profile(self, order: int) -> Profile: ...

    @abstractmethod
    def convolution_profile(self, order: int) -> Profile: ...

    @abstractmethod
    def tail_profile(self) -> Profile: ...  # the distribution function minus the step

    @abstractmethod
    def _even_moment(self, k: int) -> float: ...

    @abstractmethod
    def draw(self, size: int, rng: Random) -> Array: ...

    def __reduce_ex__(self, protocol: SupportsIndex) -> tuple[Any, tuple[str]]:
        return get_kernel, (get_kernel(self).name,)

    def __reduce__(self) -> tuple[Any, tuple[str]]:
        return type(self), (self.name,)  # skops calls no other function

    def __repr__(self) -> str:
        return f"get_kernel({self.name!r})"


KERNELS: dict[str, Kernel] = {}  # the package fills it
_SKLEARN_NAMES = {"tophat": "uniform", "linear": "triangular"}


def get_kernel(name: str | Kernel) -> Kernel:
    """Look up a kernel.

    Parameters
    ----------
    name : str or Kernel
        One of ``gaussian``, ``epanechnikov``, ``uniform``, ``triangular``,
        ``triweight``, ``tricube``, ``biweight`` and ``cosine``, or scikit-learn's
        ``tophat`` and ``linear``, in any letter case. A kernel is returned as it is.

    Returns
    -------
    Kernel
        The kernel of that name.

    Examples
    --------
    >>> from skkedd.kernels import get_kernel
    >>> kernel = get_kernel("epanechnikov")
    >>> kernel.derivative([0.0, 0.5, 2.0])
    array([0.75  , 0.5625, 0.    ])
    >>> round(kernel.roughness(), 12), round(kernel.variance, 12)
    (0.6, 0.2)
    """
    if isinstance(name, Kernel):
        if name not in KERNELS.values():
            raise TypeError(
                f"Kernels of your own, such as this {type(name).__name__}, are not "
                f"supported. Use one of {', '.join(KERNELS)}."
            )
        return name
    name = check_choice(name, "kernel", [*KERNELS, *_SKLEARN_NAMES])
    return KERNELS[_SKLEARN_NAMES.get(name, name)]


def smooth_enough(order: int) -> str:
    """Name the kernels whose derivative of this order is a true one."""
    names = [name for name, kernel in KERNELS.items() if kernel.smoothness >= order]
    return "kernel=" + " or ".join(map(repr, names))


def check_kernel_order(kernel: Kernel, order: Order) -> None:
    """Refuse a derivative that the kernel lacks; warn of one that is not a true one."""
    highest = max(order) if isinstance(order, tuple) else order
    if kernel.check_order(highest) > kernel.smoothness:
        warn(
            SmoothingWarning,
            f"The {kernel.name} kernel is not smooth enough for order {highest}: its "
            "pointwise derivative drops the jumps at the edges, so the estimate is "
            f"wrong at every sample size. Use {smooth_enough(highest)}.",
        )


def _apply(profile: Profile, u: ArrayLike) -> Any:
    points = np.asarray(u, dtype=float)
    values = np.where(np.isnan(points.ravel()), np.nan, profile(points.ravel()))
    return (values + 0.0).reshape(points.shape)[()]  # the sum turns -0 into 0


register("kernel", Kernel, lambda kernel: get_kernel(kernel).name, get_kernel)


# --------------------------------------------------------------------------------------
# Bandwidths that follow from the kernel and the sample size alone.


def rate(order: Order, n_features: int) -> float:
    """The best bandwidth falls as n to the power of minus this."""
    r = sum(order) if isinstance(order, tuple) else order
    return 1 / (n_features + 2 * r + 4)


def oversmoothed(kernel: Kernel, n: float, order: int) -> float:
    """kedd's upper reference `hos`, per unit of standard deviation."""
    constant = 243 * (2 * order + 1) * kernel.roughness(order) / 35
    return (constant / (kernel.variance**2 * n)) ** (1 / (2 * order + 5))


@cache
def conversion(
    source: Kernel, target: Kernel, order: Order, n_features: int = 1
) -> float:
    """The ratio of two kernels' canonical bandwidths (Marron and Nolan 1988)."""
    if source is target:
        return 1.0
    if (highest := highest_order(order)) > target.max_order:
        order = int(min(highest, target.max_order))
    log_ratio = _log_canonical(target, order, n_features)
    log_ratio -= _log_canonical(source, order, n_features)
    return math.exp(log_ratio * rate(order, n_features))


def _log_canonical(kernel: Kernel, order: Order, n_features: int) -> float:
    """The log of R(K^(r)) / mu_2(K)^2, for the product kernel."""
    base = kernel.roughness(0)
    shares = [kernel.roughness(k) / base for k in range(highest_order(order) + 1)]
    if isinstance(order, int):
        # The sum over all partials is a coefficient of the d-th power of a series.
        terms = shares / factorial(np.arange(order + 1))
        series = np.ones(1)
        for _ in range(n_features):
            series = np.convolve(series, terms)[: order + 1]
        relative = series[order] * math.factorial(order)
    else:
        relative = math.prod(shares[k] for k in order)
    return math.log(relative / kernel.variance**2) + n_features * math.log(base)
