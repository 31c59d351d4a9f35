"""Bandwidth selectors."""

from ._auto import AutoBandwidth
from ._base import BandwidthSelector
from ._cross_validation import BCV, CCV, MCV, TCV, UCV
from ._likelihood import MLCV
from ._plugin import AMISE, SheatherJones
from ._problem import SelectionProblem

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
