"""The estimate and its derivatives at given points."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._parameters import check_integer, check_output_size
from .._sample import Sample
from .._sums import ExactSums, Execution, sums_for_queries
from .._sums.reflection import reflect
from .._sums.scaled import Product
from .._typing import Array, Order
from .._warnings import warn
from ..kernels import Kernel
from .orders import Partial, as_tensor, check_tensor_size, highest_order, partials

# In bandwidths, the widest reach of any profile that an estimate uses.
_MIRROR_MARGIN = 22
_LOG_SMALLEST = math.log(np.finfo(float).tiny)


def check_kernel_order(kernel: Kernel, order: Order) -> None:
    """Refuse a derivative that the kernel lacks; warn of one that is not a true one."""
    highest = kernel._check_order(highest_order(order))
    if highest > kernel.smoothness:
        warn(
            f"The {kernel.name} kernel is not smooth enough for order {highest}: its "
            "pointwise derivative drops the jumps at the edges, so the estimate is "
            f"wrong at every sample size. Use {kernel._smooth_enough(highest)}."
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

    def public_bandwidth(self) -> Any:
        """A float for one feature, else a copy that users may edit."""
        return float(self.h[0]) if self.n_features == 1 else self.h.copy()

    @cached_property
    def sums(self) -> ExactSums:
        """Sums over the sample and, with bounds, its mirror images."""
        points, bounds = self.sample.points, self.sample.bounds
        if bounds is not None:
            points = reflect(points, bounds, _MIRROR_MARGIN * self.h[0]).points
        return sums_for_queries(points, self.execution)

    def products(self, wanted: Sequence[Partial]) -> list[Product]:
        return [[self.kernel._derivative(k) for k in partial] for partial in wanted]

    def log_factors(self, wanted: Sequence[Partial]) -> Array:
        """For each partial, the log of the product of 1 / h^(order + 1)."""
        return -(np.array(wanted) + 1) @ np.log(self.h)

    def is_inside(self, X: Array) -> Array:
        if self.sample.bounds is None:
            return np.ones(len(X), dtype=bool)
        return (X[:, 0] >= self.sample.bounds[0]) & (X[:, 0] <= self.sample.bounds[1])

    def extent(self, margin: float) -> Array:
        """Shape (2, d): `margin` bandwidths beyond the data, but inside any bounds."""
        X = self.sample.points.X
        ends = X[[0, -1]] if self.n_features == 1 else np.array([X.min(0), X.max(0)])
        ends = ends + np.outer([-margin, margin], self.h)
        return np.clip(ends, *self.sample.bounds) if self.sample.bounds else ends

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
        log_factors = self.log_factors(wanted)
        values[inside] = sums.values(log_factors)
        check_representable(values, log_factors)
        if highest_order(order) == 0:
            np.maximum(values, 0, out=values)
        return as_tensor(values, order, self.n_features)

    def log_density(self, X: Array) -> Array:
        wanted = partials(0, self.n_features)
        inside, values = self.is_inside(X), np.full(len(X), -np.inf)
        sums = self.sums.relative_at(X[inside], self.h, self.products(wanted))
        values[inside] = sums.log() + self.log_factors(wanted)
        return values

    def over_density(
        self, X: Array, wanted: Sequence[Partial], exact: bool = False
    ) -> Array:
        """Partials divided by the density, in units of h. Stable far into the tails."""
        products = self.products([(0,) * self.n_features, *wanted])
        sums = self.sums.exactly_at if exact else self.sums.relative_at
        return sums(X, self.h, products).ratios()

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


def check_representable(values: Array, log_factors: Array) -> None:
    if not np.isfinite(values).all() or log_factors.min() < _LOG_SMALLEST:
        warn(
            "In these units the result overflows or underflows a float. Rescale the "
            "data so that bandwidths are near 1. At order 0, score_samples is safe."
        )
