"""Several features, as a joint criterion sees them.

The kernel is Gaussian, and bandwidths are in units of each column's robust scale.
That makes a choice independent of the columns' units, also for derivatives.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.optimize import minimize

from .._estimate.orders import total_order
from .._sample import Sample
from .._sums import Execution
from .._sums.pair_tables import ExactPairs, PlanePairs, Total, max_kept_rows
from .._typing import Array, Order
from ..kernels._gaussian import GAUSSIAN
from ._constants import for_dimension, normal_reference, rate
from ._laplacian import laplacian_sum
from ._pilots import plug_in
from ._problem import SelectionProblem

# Maps bandwidths to the loss followed by its gradient in their logarithms.
JointLoss = Callable[[Array], Array]


class JointProblem:
    """A sample, thinned if need be. `shrink` takes its bandwidths to the full size."""

    def __init__(
        self,
        sample: Sample,
        order: Order,
        execution: Execution,
        *,
        untie: bool,
        can_bin: bool = True,
    ) -> None:
        self.order, self.d, self.execution = order, sample.n_features, execution
        self.columns = [
            SelectionProblem(sample.column(k), GAUSSIAN, total_order(order), execution)
            for k in range(self.d)
        ]
        self.units = np.array([column._untied.scale for column in self.columns])
        if untie:
            sample = self._untied(sample)
        full_size, workers = sample.n, execution.workers

        plane = PlanePairs(sample.points, self.units, workers)
        smallest = np.full(self.d, normal_reference(sample.n, order, self.d) / 2)
        is_binned = can_bin and self.d == 2 and execution.bins(len(sample.points))
        is_binned = is_binned and plane.can_bin(smallest)
        if not is_binned and execution.algorithm != "exact":
            sample = _thinned(sample, max_kept_rows(self.d))
        self.pairs = (
            plane if is_binned else ExactPairs(sample.points, self.units, workers)
        )
        self.sample, self.n = sample, sample.n
        self.shrink = (sample.n / full_size) ** rate(order, self.d)
        self.reference = normal_reference(self.n, order, self.d)

    def _untied(self, sample: Sample) -> Sample:
        """Count repeated rows as weights, unless rounding explains them."""
        if self.has_point_mass or not any(
            column._ties.excess for column in self.columns
        ):
            return sample
        return sample.with_relative_weights(sample.points.merged())

    def floor(self, order: int) -> Array:
        """Below these, a bandwidth would resolve a column's rounding."""
        floors = [column._ties.floor(order) for column in self.columns]
        return np.array(floors) / (self.units * self.shrink)

    @property
    def has_point_mass(self) -> bool:
        return any(column._ties.atom for column in self.columns)

    def separate_plug_ins(self) -> Array:
        """Each column's own plug-in bandwidth, rescaled for the dimension."""
        h = [
            plug_in(column)
            * for_dimension(column._untied.n, column.deriv_order, self.order, self.d)
            for column in self.columns
        ]
        return np.array(h) / (self.units * self.shrink)

    def gaussian_mean(
        self, total: Total | None, deviations: Array, with_gradient: bool = True
    ) -> Array:
        """The mean over all pairs, or without a `total` the value at zero distance.

        It is relative to the height of a Gaussian at the reference bandwidth.
        """
        summand = partial(laplacian_sum, self.order, deviations, with_gradient)
        sums = total(summand) if total else summand(np.zeros((self.d, 1)), np.ones(1))
        return sums * math.exp(-np.log(deviations / self.reference).sum())

    def in_standard_units(self, value: float) -> float:
        """Put back the height that `gaussian_mean` leaves out."""
        with np.errstate(over="ignore"):
            return float(
                value
                * np.exp(-self.d * np.log(self.reference * math.sqrt(2 * math.pi)))
            )


def descend(
    loss: JointLoss, start: Array, lower: Array, upper: Array, tol: float
) -> Array:
    """A local minimum inside a box. The loss should curve by about 1 in log h."""

    def value_and_gradient(log_h: Array) -> tuple[float, Array]:
        values = loss(np.exp(log_h))
        return values[0], values[1:]

    box = np.log([lower, upper])
    found = minimize(
        value_and_gradient,
        np.clip(np.log(start), *box),
        jac=True,
        method="L-BFGS-B",
        bounds=box.T,
        options={"gtol": tol, "ftol": 0, "maxfun": 200},
    )
    return np.select(
        [found.x <= box[0], found.x >= box[1]], [lower, upper], np.exp(found.x)
    )


def _thinned(sample: Sample, most_rows: int) -> Sample:
    """Rows at equal steps through the sorted sample, so that no seed is needed."""
    size = len(sample.points)
    if size <= most_rows:
        return sample
    return sample.subset(
        ((np.arange(most_rows) + 0.5) * size / most_rows).astype(np.intp)
    )
