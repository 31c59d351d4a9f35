"""Bandwidth selectors."""

from ._auto import AutoBandwidth
from ._base import BandwidthSelector
from ._cross_validation import BCV, CCV, MCV, TCV
from ._likelihood import MLCV
from ._plugin import AMISE
from ._problem import SelectionProblem
from ._sheather_jones import SheatherJones
from ._ucv import UCV

__all__ = [
    "AMISE",
    "BCV",
    "CCV",
    "MCV",
    "MLCV",
    "TCV",
    "UCV",
    "AutoBandwidth",
    "BandwidthSelector",
    "SelectionProblem",
    "SheatherJones",
]
