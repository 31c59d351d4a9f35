"""The criteria as kedd computes them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._sample import read_sample
from .._sums import Execution
from .._typing import Array
from ..bandwidth import BandwidthSelector, SelectionProblem
from ..bandwidth._constants import rate
from ..bandwidth._scale import check_selectable
from ..kernels import Kernel


class _PointwiseProblem(SelectionProblem):
    """kedd takes any derivative in its table, be it a true one or not."""

    def _checked(self, order: int) -> int:
        if order > self.kernel.max_order:
            raise ValueError(
                f"This criterion needs the kernel's derivative of order {order}, and "
                f"the {self.kernel.name} kernel has none above "
                f"{self.kernel.max_order}; R gives NA or an error. Use "
                f"{self.kernel._smooth_enough(order)}."
            )
        return order


class LeastAMISE(BandwidthSelector):
    """The paper's minimal AMISE, with the roughness of the estimate itself in it."""

    def objective(self, h: float, problem: SelectionProblem) -> float:
        r, kernel = problem.deriv_order, problem.kernel
        total = problem._pair_total(kernel._convolution(problem._checked(r + 2)), h)
        bias = kernel.moment(2) ** 2 * (-1) ** r * total / (2 * r + 1)
        variance, power = kernel.roughness(r) / problem.n, rate(r, 1)
        with np.errstate(invalid="ignore"):
            product = variance ** (4 * power) * np.float64(bias) ** (
                (2 * r + 1) * power
            )
        return (2 * r + 5) / 4 * product / h ** (2 * r + 1)


@dataclass(frozen=True, eq=False)
class Criterion:
    """A selector's criterion on exact sums."""

    selector: BandwidthSelector
    x: Array
    kernel: Kernel
    deriv_order: int

    @cached_property
    def _problem(self) -> SelectionProblem:
        sample = read_sample(self.x, allow_vector=True)
        check_selectable(sample)
        self.selector._check_parameters()
        return _PointwiseProblem(
            sample, self.kernel, self.deriv_order, Execution("exact")
        )

    def __call__(self, h: float) -> float:
        objective = np.array(self.selector.objective(h, self._problem))
        return float(self.selector._report(objective, self._problem))
