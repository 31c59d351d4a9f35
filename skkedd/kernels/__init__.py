"""The eight kernels of the kedd paper, with their derivatives and convolutions."""

from ._base import Kernel
from ._registry import KERNEL_NAMES, get_kernel

__all__ = ["KERNEL_NAMES", "Kernel", "get_kernel"]

# Pickles name this function, so it goes by its public path.
get_kernel.__module__ = __name__
