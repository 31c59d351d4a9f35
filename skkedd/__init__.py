"""Kernel estimates of a density and its derivatives, as scikit-learn estimators."""

from . import datasets, kedd, kernels, plotting
from ._adaptive import AdaptiveKernelDensity
from ._core.warnings import (
    BandwidthWarning,
    DataWarning,
    FewRowsWarning,
    PrecisionWarning,
    SlowJobWarning,
    SmoothingWarning,
)
from ._density.scorers import hyvarinen_scorer, ise_scorer, likelihood_scorer
from ._inference.discontinuity import DiscontinuityResult, discontinuity_test
from ._inference.sizer import SiZerMap, sizer
from ._kde import KernelDensityDerivative
from ._storage import pickle_publicly as _pickle_publicly
from ._storage.old_paths import keep_old_paths as _keep_old_paths
from ._tables.classifier import KernelDensityClassifier
from ._tables.clustering import ModeClustering
from ._tables.density import TabularKernelDensity
from ._tables.features import KernelDensityFeatures
from ._tables.imputer import KernelDensityImputer
from ._tables.outliers import KernelOutlierDetector
from ._tables.regressor import ConditionalKernelDensity
from ._tables.two_sample import TwoSampleResult, two_sample_test
from .bandwidth import (
    AMISE,
    BCV,
    CCV,
    MCV,
    MLCV,
    SCV,
    TCV,
    UCV,
    AutoBandwidth,
    BandwidthSelector,
    ImprovedSheatherJones,
    ScoreMatching,
    SelectionProblem,
    SheatherJones,
)

__version__ = "0.2.0"

__all__ = [
    "AMISE",
    "BCV",
    "CCV",
    "MCV",
    "MLCV",
    "SCV",
    "TCV",
    "UCV",
    "AdaptiveKernelDensity",
    "AutoBandwidth",
    "BandwidthSelector",
    "BandwidthWarning",
    "ConditionalKernelDensity",
    "DataWarning",
    "DiscontinuityResult",
    "FewRowsWarning",
    "ImprovedSheatherJones",
    "KernelDensityClassifier",
    "KernelDensityDerivative",
    "KernelDensityFeatures",
    "KernelDensityImputer",
    "KernelOutlierDetector",
    "ModeClustering",
    "PrecisionWarning",
    "ScoreMatching",
    "SelectionProblem",
    "SheatherJones",
    "SiZerMap",
    "SlowJobWarning",
    "SmoothingWarning",
    "TabularKernelDensity",
    "TwoSampleResult",
    "datasets",
    "discontinuity_test",
    "hyvarinen_scorer",
    "ise_scorer",
    "kedd",
    "kernels",
    "likelihood_scorer",
    "plotting",
    "sizer",
    "two_sample_test",
]

_pickle_publicly(globals())
_keep_old_paths(globals())
