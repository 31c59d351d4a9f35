"""The eight kernels of the kedd paper, with their derivatives and convolutions."""

from ._base import KERNELS, Kernel, get_kernel
from ._compact import Cosine, PolynomialKernel
from ._gaussian import GAUSSIAN

__all__ = ["KERNEL_NAMES", "Kernel", "get_kernel"]

KERNELS.update(
    (kernel.name, kernel)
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
)
KERNEL_NAMES = tuple(KERNELS)

# Pickles name this function, so it goes by its public path.
get_kernel.__module__ = __name__
