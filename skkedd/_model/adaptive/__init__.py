"""The adaptive estimate: a mixture of Gaussians over transformed features."""

from .base import AdaptiveEstimate
from .line import AdaptiveLine
from .table import AdaptiveTable

__all__ = ["AdaptiveEstimate", "AdaptiveLine", "AdaptiveTable"]
