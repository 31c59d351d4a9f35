"""The functions of R's kedd package, with its defaults and its numbers.

They are for porting R code and checking publications, so they keep kedd's faults: a
coarse search that depends on units and outliers, and pointwise derivatives of rough
kernels. For new work, use :class:`skkedd.KernelDensityDerivative`.
"""

from .._storage import pickle_publicly as _pickle_publicly
from ._bandwidths import h_amise, h_bcv, h_ccv, h_mcv, h_mlcv, h_tcv, h_ucv
from ._curves import dkde, kernel_conv, kernel_fun
from ._results import BandwidthResult, DensityResult, KernelResult

__all__ = [
    "BandwidthResult",
    "DensityResult",
    "KernelResult",
    "dkde",
    "h_amise",
    "h_bcv",
    "h_ccv",
    "h_mcv",
    "h_mlcv",
    "h_tcv",
    "h_ucv",
    "kernel_conv",
    "kernel_fun",
]


_pickle_publicly(globals())
