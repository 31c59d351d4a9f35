"""The paths under which stored pickles name classes that have since moved or gone."""

import sys
from collections.abc import Mapping
from types import ModuleType
from typing import Any

from . import parametric_start, pooled_detector  # noqa: F401, as they register records
from .retired import Cache, ClusterScale

# Up to format 4, a public object went by the module that defined it.
_PUBLIC_NAMES = {
    "_adaptive_density": ["AdaptiveKernelDensity"],
    "_classifier": ["KernelDensityClassifier"],
    "_clustering": ["ModeClustering"],
    "_core.warnings": ["BandwidthWarning"],
    "_density": ["KernelDensityDerivative"],
    "_features": ["KernelDensityFeatures"],
    "_imputer": ["KernelDensityImputer"],
    "_outliers": ["KernelOutlierDetector"],
    "_regressor": ["ConditionalKernelDensity"],
    "_scoring": ["hyvarinen_scorer", "ise_scorer", "likelihood_scorer"],
    "_sizer": ["SiZerMap", "sizer"],
    "_tabular_density": ["TabularKernelDensity"],
    "_two_sample": ["TwoSampleResult", "two_sample_test"],
    "_warnings": ["BandwidthWarning"],
    "bandwidth._auto": ["AutoBandwidth"],
    "bandwidth._base": ["BandwidthSelector"],
    "bandwidth._cross_validation": ["BCV", "CCV", "MCV", "TCV", "UCV"],
    "bandwidth._likelihood": ["MLCV"],
    "bandwidth._plugin": ["AMISE", "SheatherJones"],
    "bandwidth._score_matching": ["ScoreMatching"],
    "bandwidth._scv": ["SCV"],
    "bandwidth._sheather_jones": ["ImprovedSheatherJones", "SheatherJones"],
    "bandwidth._ucv": ["UCV"],
}
_RETIRED_NAMES: dict[str, dict[str, type]] = {
    "_clustering.scale": {"ClusterScale": ClusterScale},
    "bandwidth._cluster_scale": {"ClusterScale": ClusterScale},
    "kedd._criteria": {"_PointwiseProblem": Cache, "LeastAMISE": Cache},
    "_sample": {"Sample": Cache},
    "_sums.choice": {"Execution": Cache},
    "_sums.exact": {"ExactSums": Cache},
    "_sums.pairs": {"PairList": Cache},
    "_sums.points": {"Points": Cache},
    "_sums.workers": {"Workers": Cache},
}


def keep_old_paths(public: Mapping[str, Any]) -> None:
    """Call it once the package is imported. pickle looks in sys.modules first."""
    for path, names in _PUBLIC_NAMES.items():
        _keep(path, {name: public[name] for name in names})
    for path, classes in _RETIRED_NAMES.items():
        _keep(path, classes)
    # A scorer with a request of its own was stored by its class.
    kinds = [type(public[name]) for name in _PUBLIC_NAMES["_scoring"]]
    _keep("_scoring", {kind.__name__: kind for kind in kinds})


def _keep(path: str, objects: Mapping[str, Any]) -> None:
    module = sys.modules.setdefault(f"skkedd.{path}", ModuleType(f"skkedd.{path}"))
    for name, each in objects.items():
        vars(module).setdefault(name, each)
