"""The estimate and its derivatives at given points."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._data.sample import Sample
from .._parameters import check_integer, check_output_size
from .._sums import Execution, Sums
from .._sums.interface import Product
from .._typing import Array, Order
from .._warnings import warn
from ..kernels._base import Kernel, smooth_enough
from .bandwidth import Bandwidth
from .orders import Partial, as_tensor, check_tensor_size, highest_order, partials


def check_kernel_order(kernel: Kernel, order: Order) -> None:
    """Refuse a derivative that the kernel lacks; warn of one that is not a true one."""
    highest = kernel.check_order(highest_order(order))
    if highest > kernel.smoothness:
        warn(
            f"The {kernel.name} kernel is not smooth enough for order {highest}: its "
            "pointwise derivative drops the jumps at the edges, so the estimate is "
            f"wrong at every sample size. Use {smooth_enough(highest)}."
        )


@dataclass(frozen=True, eq=False)
class Estimate:
    """Everything that a fit decides. `h` has one entry per feature."""

    sample: Sample
    kernel: Kernel
    order: Order
    h: Array
    execution: Execution

    @property
    def n_features(self) -> int:
        return self.sample.n_features

    @property
    def bandwidth(self) -> Bandwidth:
        return Bandwidth(
            self.h,
            self.n_features * math.log(self.kernel.derivative_profile(0).at_zero),
        )

    @cached_property
    def sums(self) -> Sums:
        return Sums(self.sample, self.execution)

    def products(self, wanted: Sequence[Partial]) -> list[Product]:
        profiles = {k: self.kernel.derivative_profile(k) for k in set().union(*wanted)}
        return [[profiles[k] for k in partial] for partial in wanted]

    def is_inside(self, X: Array) -> Array:
        return self.sample.boundary.contains(X[:, 0])

    def extent(self, margin: float) -> Array:
        """Shape (2, d): `margin` bandwidths beyond the data, but inside any bounds."""
        ends = self.sample.rows.extent + np.outer([-margin, margin], self.h)
        return np.clip(ends, self.sample.boundary.low, self.sample.boundary.high)

    def grid(self, n_points: int) -> Array:
        """Shape (n_points^d, d), with the last feature varying fastest."""
        d = self.n_features
        check_output_size(
            d * check_integer(n_points, "n_points", low=2) ** min(d, 40),
            "A grid has n_points to the power of n_features rows. Use a smaller "
            "n_points, or pass points of your own.",
        )
        low, high = self.extent(4)
        axes = np.linspace(low, high, n_points).T
        return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, d)

    def derivative(self, X: Array, order: Order) -> Array:
        check_tensor_size(len(X), order, self.n_features)
        wanted = partials(order, self.n_features)
        inside, values = self.is_inside(X), np.zeros((len(X), len(wanted)))
        sums = self.sums.at(X[inside], self.h, self.products(wanted))
        values[inside] = self.bandwidth.pull_back(sums, wanted)
        if highest_order(order) == 0:
            np.maximum(values, 0, out=values)
        return as_tensor(values, order, self.n_features)

    def log_density(self, X: Array) -> Array:
        wanted = partials(0, self.n_features)
        inside, values = self.is_inside(X), np.full(len(X), -np.inf)
        sums = self.sums.at(X[inside], self.h, self.products(wanted), relative=True)
        values[inside] = sums.log() - self.bandwidth.log_determinant
        return values

    def over_density(
        self, X: Array, wanted: Sequence[Partial], exact: bool = False
    ) -> Array:
        """Partials divided by the density, in units of h. Stable far into the tails."""
        products = self.products([(0,) * self.n_features, *wanted])
        if exact:
            direct = self.sums.direct(products[-1][0], self.h)
            return direct.at(X, self.h, products).ratios()
        return self.sums.at(X, self.h, products, relative=True).ratios()

    def log_density_gradient(self, X: Array) -> Array:
        inside, values = self.is_inside(X), np.full(X.shape, np.nan)
        values[inside] = self.over_density(X[inside], partials(1, self.n_features))
        if np.isnan(values).any():
            warn(
                "The density is zero at some points, so the gradient of its logarithm "
                "is NaN there. Use kernel='gaussian', and stay inside any bounds."
            )
        return values / self.h

    def require_one_feature(self, method: str) -> None:
        if self.n_features > 1:
            raise ValueError(
                f"{method} needs one feature, and the estimator was fitted on "
                f"{self.n_features}. Fit it on a single column. With several, use "
                "evaluate, gradient, hessian, modes or sample."
            )
