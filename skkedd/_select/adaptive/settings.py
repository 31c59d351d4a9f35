"""What the user asks of an adaptive fit, and what the fit reports."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

from ..._model.adaptive import AdaptiveEstimate
from ..._model.bandwidth import Bandwidth
from ..._streaming.large import LargeTable
from ..task import Task

# From a task, and whether the matrix is full, to the bandwidth and its selector.
Resolver: TypeAlias = Callable[[Task, bool], tuple[Bandwidth, Any]]


class Settings(NamedTuple):
    """None leaves a choice to the data."""

    transformations: list[str]
    adaptivity: float | None
    is_full: bool | None
    chooses_bandwidth: bool  # if not, the user gave numbers
    has_auto_bandwidth: bool
    resolve: Resolver
    large: LargeTable | None = None  # if the sample is only its pilot

    @property
    def corrects_bias(self) -> bool:
        return self.has_auto_bandwidth and self.adaptivity is None


class AdaptiveFit(NamedTuple):
    estimate: AdaptiveEstimate[Any]
    transformations: list[str]
    adaptivity: float
    is_full: bool
    selector: Any
