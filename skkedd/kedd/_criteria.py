"""The criteria as kedd computes them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._core.typing import Array
from .._data.sample import read_sample
from .._sums.execution import Execution
from ..bandwidth import BCV, CCV, MCV, TCV, UCV, SelectionProblem
from ..bandwidth._problem import in_data_units
from ..kernels._base import get_kernel, rate, smooth_enough
from . import _silverman


class PointwiseProblem(SelectionProblem):
    """kedd takes any derivative in its table, be it a true one or not."""

    def check_order(self, order: int) -> int:
        if order > self.kernel.max_order:
            raise ValueError(
                f"This criterion needs the kernel's derivative of order {order}, and "
                f"the {self.kernel.name} kernel has none above "
                f"{self.kernel.max_order}; R gives NA or an error. Use "
                f"{smooth_enough(order)}."
            )
        return order


def _least_amise(h: float, problem: SelectionProblem) -> float:
    """The paper's minimal AMISE, with the roughness of the estimate itself in it."""
    r = problem.deriv_order
    kernel = problem.kernel
    profile = kernel.convolution_profile(problem.check_order(r + 2))
    total = problem.sums.over_pairs(profile, h)
    bias = kernel.variance**2 * (-1) ** r * total / (2 * r + 1)
    variance = kernel.roughness(r) / problem.n
    power = rate(r, 1)
    with np.errstate(invalid="ignore"):
        product = variance ** (4 * power) * np.float64(bias) ** ((2 * r + 1) * power)
    return float((2 * r + 5) / 4 * product / h ** (2 * r + 1))


_SQUARED_ERROR = {
    "UCV": UCV(),
    "BCV1": BCV(),
    "BCV2": BCV(which=2),
    "CCV": CCV(),
    "MCV": MCV(),
    "TCV": TCV(),
}


@dataclass(frozen=True, eq=False)
class Criterion:
    """One of the paper's criteria, on exact sums."""

    method: str
    x: Array
    kernel: str
    deriv_order: int

    @cached_property
    def _problem(self) -> SelectionProblem:
        sample = read_sample(self.x, allow_vector=True)
        sample.check_selectable()
        return PointwiseProblem(
            sample, get_kernel(self.kernel), self.deriv_order, Execution("exact")
        )

    def __call__(self, h: float) -> float:
        if _silverman.is_silverman(self.kernel):
            return _silverman.leave_one_out_log_density(self.x, h)
        if self.method == "MLCV":
            return self._problem.leave_one_out_log_density(h)
        if self.method == "AMISE":
            return _least_amise(h, self._problem)
        objective = _SQUARED_ERROR[self.method].objective(h, self._problem)
        return float(in_data_units(np.array(objective), self._problem))
