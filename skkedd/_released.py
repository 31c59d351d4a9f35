"""Names that stored pickles hold, and that have since moved or gone."""

import sys
from types import ModuleType

from ._clustering.scale import ClusterScale
from ._core.warnings import BandwidthWarning
from .bandwidth import UCV, SheatherJones


class _Cache:
    """In format 1, the results of `skkedd.kedd` held caches. They are now made anew."""


_NAMES: dict[str, dict[str, type]] = {
    "bandwidth._cross_validation": {"UCV": UCV},
    "bandwidth._plugin": {"SheatherJones": SheatherJones},
    "bandwidth._cluster_scale": {"ClusterScale": ClusterScale},
    "_warnings": {"BandwidthWarning": BandwidthWarning},
    "kedd._criteria": {"_PointwiseProblem": _Cache, "LeastAMISE": _Cache},
    "_sample": {"Sample": _Cache},
    "_sums.choice": {"Execution": _Cache},
    "_sums.exact": {"ExactSums": _Cache},
    "_sums.pairs": {"PairList": _Cache},
    "_sums.points": {"Points": _Cache},
    "_sums.workers": {"Workers": _Cache},
}


def keep_old_names() -> None:
    """Call it once the package is imported. pickle looks in sys.modules first."""
    for path, names in _NAMES.items():
        module = sys.modules.setdefault(f"skkedd.{path}", ModuleType(f"skkedd.{path}"))
        for name, stand_in in names.items():
            vars(module).setdefault(name, stand_in)
