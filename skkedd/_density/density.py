"""What the estimators, the queries and the plots may ask of any fitted density.

The plain and the adaptive estimate each supply the abstract methods. All the rest
follows from those.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from .._core.arrays import ScaledSums, row_ranks
from .._core.orders import as_tensor, check_tensor_size, highest_order, partials
from .._core.parameters import check_integer, check_output_size, check_probabilities
from .._core.typing import Array, Order, Partial, Random
from .._core.warnings import PrecisionWarning, warn
from .._data.boundary import Support
from .._data.points import SortedPoints
from .._data.repeats import independent_rows
from .._data.sample import Sample
from .._data.streaming.summarised import SummarisedRows
from .._sums.execution import Execution
from ..kernels import Kernel
from ..kernels._bandwidth import Bandwidth
from .mixture.conditioning import Condition

N_SOBOL_DRAWS = 2**13  # which give an integral to about 1%
LOG_LEAST_FLOAT = math.log(np.finfo(float).tiny)


@dataclass(frozen=True, eq=False)
class Density(ABC):
    """Queries X have the shape (n_queries, n_features), and the units of the data."""

    sample: Sample
    kernel: Kernel
    order: Order  # the derivative that it was fitted for
    execution: Execution

    @property
    @abstractmethod
    def units(self) -> Array:
        """For each feature, the length in which `partials_at` measures it."""

    @property
    @abstractmethod
    def shared_bandwidth(self) -> Bandwidth | None:
        """That of every row, or None if their kernels differ."""

    @abstractmethod
    def partials_at(
        self,
        X: Array,
        wanted: Sequence[Partial],
        relative: bool = False,
        direct: bool = False,
    ) -> ScaledSums:
        """Partial derivatives of the density of X / `units`, inside the bounds.

        Their error is small beside their peak. With `relative`, the first must be the
        density, and it is small beside that at each query. With `direct`, nothing is
        interpolated from a grid.
        """

    @property
    @abstractmethod
    def knows_own_kernels(self) -> bool:
        """Whether the sample has the user's rows, each with a kernel to leave out."""

    @abstractmethod
    def left_out_partials(self, rows: Array, wanted: Sequence[Partial]) -> ScaledSums:
        """As `partials_at`, at these rows of the sample, each without its kernel."""

    @abstractmethod
    def draw(self, n_samples: int, rng: Random) -> Array: ...

    @abstractmethod
    def extent(self, margin: float) -> Array:
        """Shape (2, d): `margin` bandwidths beyond the data, but inside any bounds."""

    @abstractmethod
    def kernel_coordinates(self, X: Array) -> Array:
        """X in coordinates where a typical kernel is round and of size 1."""

    @abstractmethod
    def kernel_roots(self, X: Array) -> Array:
        """Shape (n_queries, d, d): the Cholesky factor of a typical kernel at each."""

    @abstractmethod
    def squared_integrals(self, wanted: list[Partial]) -> Array:
        """The integral of each squared partial, divided by the kernel's peak."""

    @abstractmethod
    def marginal(self, kept: list[int], order: Order) -> "Density":
        """Over some features in any order, as if fitted for this derivative."""

    @abstractmethod
    def conditional(self, condition: Condition, order: Order) -> "Density":
        """Its sample has the rows near the condition, and tests count only those."""

    @abstractmethod
    def box_masses(self, low: Array, high: Array) -> Array | None:
        """For corners inside the bounds, or None if there is no closed form."""

    def valley_heights(self, X: Array) -> Array:
        """Log-densities in which only the data can make a valley."""
        return self.log_density(X)

    def grid_lines(self, low: Array, high: Array, count: int) -> Array:
        """Shape (count, d): for each feature, where a picture needs its values."""
        return np.linspace(low, high, count)

    def as_univariate(self, method: str) -> "UnivariateDensity":
        """This density if it has one feature, and else an error that names `method`."""
        raise ValueError(
            f"{method} needs one feature, and the estimator was fitted on "
            f"{self.n_features}. Fit it on a single column. With several, use "
            "evaluate, gradient, hessian, modes or sample."
        )

    @property
    def n_features(self) -> int:
        return self.sample.n_features

    @property
    def support(self) -> Support:
        return self.sample.support

    @property
    def sample_within_edges(self) -> Sample:
        """With any sharp edges that the fit has found as its bounds."""
        return self.sample

    @property
    def log_kernel_peak(self) -> float:
        """Of the product kernel of size 1, which underflows with 800 features."""
        return self.n_features * math.log(self.kernel.derivative_profile(0).at_zero)

    @cached_property
    def independent(self) -> tuple[SortedPoints, Array]:
        """The sample's `independent_rows`, and each row's index among those."""
        return independent_rows(self.sample), row_ranks(self.sample.rows.X)

    def for_many_sums(self) -> Self:
        """For a job with so many that binning pays sooner. It reports by itself."""
        execution = self.execution.quiet
        if execution.bins(self.sample.rows.size):
            execution = replace(execution, algorithm="binned")
        return replace(self, execution=execution)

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
        values = np.zeros((len(X), len(wanted)))
        is_inside, inside = self.support.inside(X)
        values[is_inside] = self.in_data_units(self.partials_at(inside, wanted), wanted)
        if highest_order(order) == 0:
            np.maximum(values, 0, out=values)
        return as_tensor(values, order, self.n_features)

    def log_density(self, X: Array) -> Array:
        values = np.full(len(X), -np.inf)
        is_inside, inside = self.support.inside(X)
        sums = self.partials_at(inside, partials(0, self.n_features), relative=True)
        values[is_inside] = sums.log() - np.log(self.units).sum()
        return values

    def checked_log_density(self, X: Array) -> Array:
        """With a warning where a summary of the rows cannot give it."""
        if isinstance(rows := self.sample.rows, SummarisedRows):
            rows.warn_if_coarse_at(self.support.inside(X)[1][:, 0], self.units[0])
        return self.log_density(X)

    def over_density(
        self, X: Array, wanted: Sequence[Partial], direct: bool = False
    ) -> Array:
        """`partials_at` divided by the density, which is stable far into the tails."""
        density = (0,) * self.n_features
        sums = self.partials_at(X, [density, *wanted], relative=True, direct=direct)
        return sums.ratios()

    def in_data_units(self, sums: ScaledSums, wanted: Sequence[Partial]) -> Array:
        """From the result of `partials_at` to the derivatives that users see."""
        log_units = np.log(self.units)
        log_factors = -np.array(wanted) @ log_units - log_units.sum()
        values = sums.values(log_factors)
        log_peak = log_factors.min() + self.log_kernel_peak
        if not np.isfinite(values).all() or log_peak < LOG_LEAST_FLOAT:
            warn_of_overflow()
        return values


class SignChanges(NamedTuple):
    locations: Array
    falling: Array  # whether each goes from positive to negative


class UnivariateDensity(Density):
    """What a density of one feature answers too. Here x has the shape (n_queries,)."""

    def as_univariate(self, method: str) -> "UnivariateDensity":
        return self

    def marginal(self, kept: list[int], order: Order) -> "UnivariateDensity":
        return self

    def conditional(self, condition: Condition, order: Order) -> Density:
        raise ValueError(
            "One feature leaves nothing to condition. Use evaluate or cdf."
        )

    def box_masses(self, low: Array, high: Array) -> Array:
        return np.maximum(self.cdf(high[:, 0]) - self.cdf(low[:, 0]), 0)

    @abstractmethod
    def cdf(self, x: Array) -> Array: ...

    @abstractmethod
    def inner_quantiles(self, q: Array) -> Array:
        """For probabilities that are neither 0 nor 1."""

    @abstractmethod
    def sign_changes(self, order: int, method: str) -> SignChanges:
        """Those of a derivative. `method` is what an error calls the request."""

    @abstractmethod
    def resolving_points(self, per_bandwidth: int, reach: float) -> Array:
        """Sorted points that resolve every kernel, out to `reach` bandwidths."""

    def quantiles(self, q: Array) -> Array:
        check_probabilities(q)
        low = self.sample.boundary.low
        high = self.sample.boundary.high
        if self.kernel.is_compact:
            low, high = self.extent(1)[:, 0]
        quantiles = np.where(q > 0, high, low)
        if (is_inner := (q > 0) & (q < 1)).any():
            quantiles[is_inner] = self.inner_quantiles(q[is_inner])
        return quantiles


def warn_of_overflow() -> None:
    warn(
        PrecisionWarning,
        "In these units the result overflows or underflows a float. Rescale the data "
        "to bandwidths near 1. At order 0, score_samples is safe.",
    )
