"""Bandwidth selectors."""

from ._auto import AutoBandwidth
from ._base import BandwidthSelector
from ._cross_validation import BCV, CCV, MCV, TCV, UCV
from ._likelihood import MLCV
from ._plugin import AMISE
from ._problem import SelectionProblem
from ._score_matching import ScoreMatching
from ._scv import SCV
from ._sheather_jones import ImprovedSheatherJones, SheatherJones

__all__ = [
    "AMISE",
    "BCV",
    "CCV",
    "MCV",
    "MLCV",
    "SCV",
    "TCV",
    "UCV",
    "AutoBandwidth",
    "BandwidthSelector",
    "ImprovedSheatherJones",
    "ScoreMatching",
    "SelectionProblem",
    "SheatherJones",
]
