"""What a bandwidth is wanted for."""

from dataclasses import dataclass

from .._data.sample import Sample
from .._model.bandwidth import Bandwidth
from .._model.plain import PlainEstimate, plain_estimate
from .._sums import Execution
from .._typing import Order
from ..kernels import Kernel


@dataclass(frozen=True)
class Task:
    sample: Sample
    kernel: Kernel
    order: Order
    execution: Execution

    def estimate(self, bandwidth: Bandwidth) -> PlainEstimate:
        return plain_estimate(
            self.sample, self.kernel, self.order, self.execution, bandwidth
        )
