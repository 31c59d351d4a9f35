"""Kernels by name."""

from .._parameters import check_choice
from ._base import Kernel
from ._cosine import Cosine
from ._gaussian import GAUSSIAN
from ._polynomial import PolynomialKernel

KERNELS: dict[str, Kernel] = {
    kernel.name: kernel
    for kernel in (
        GAUSSIAN,
        PolynomialKernel("epanechnikov", 2, 1),
        PolynomialKernel("uniform", 2, 0),
        PolynomialKernel("triangular", 1, 1),
        PolynomialKernel("triweight", 2, 3),
        PolynomialKernel("tricube", 3, 3),
        PolynomialKernel("biweight", 2, 2),
        Cosine(),
    )
}
KERNEL_NAMES = tuple(KERNELS)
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
    >>> round(kernel.roughness(), 12), round(kernel.moment(2), 12)
    (0.6, 0.2)
    """
    if isinstance(name, Kernel):
        return name
    name = check_choice(name, "kernel", [*KERNELS, *_SKLEARN_NAMES])
    return KERNELS[_SKLEARN_NAMES.get(name, name)]
