"""Displays in scikit-learn's style. They need matplotlib only when they draw."""

from .._storage import pickle_publicly as _pickle_publicly
from ._criterion import CriterionDisplay
from ._density import DensityDerivativeDisplay
from ._discontinuity import DiscontinuityDisplay
from ._kernel import KernelDisplay
from ._pairs import PairDensityDisplay
from ._sizer import SiZerDisplay
from ._two_samples import TwoSampleDisplay

__all__ = [
    "CriterionDisplay",
    "DensityDerivativeDisplay",
    "DiscontinuityDisplay",
    "KernelDisplay",
    "PairDensityDisplay",
    "SiZerDisplay",
    "TwoSampleDisplay",
]


_pickle_publicly(globals())
