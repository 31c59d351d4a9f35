"""What a bandwidth is wanted for, and the means over pairs that make a criterion."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._core.arrays import ScaledSums, dot
from .._core.typing import Array
from .._core.warnings import PrecisionWarning, warn
from .._data.boundary import Tilted
from .._data.points import SortedPoints
from .._data.rows import NeedsRows
from .._data.sample import Sample
from .._data.streaming.summarised import TOO_COARSE
from .._density.density import Density
from .._density.plain import MultivariatePlain, PlainEstimate, UnivariatePlain
from .._density.tilted import with_slopes
from .._sums.execution import Execution
from .._sums.univariate import UnivariateSums
from ..kernels import GAUSSIAN, Kernel
from ..kernels._bandwidth import Bandwidth
from ..kernels._profiles import FunctionProfile, Profile
from ._layers import BoundaryLayers


class KernelTooRough(Exception):
    """A criterion asked for a derivative that the kernel has only pointwise.

    Or it asked for tilted images, which it sees only through the Gaussian.
    """


@dataclass(eq=False, repr=False)
class SelectionProblem:
    """The data and the sums from which a criterion is built.

    A selector makes one for each feature and passes it to
    :meth:`BandwidthSelector.objective`. Bandwidths are in the units of the data. The
    means take care of weights, bounds, binning and parallel work.

    Attributes
    ----------
    n : float
        The number of observations; with relative weights, the effective number.
    kernel : Kernel
        The kernel to select for.
    deriv_order : int
        The order of the derivative to select for.
    scale : float
        A robust standard deviation. Powers of ``h / scale`` do not overflow.
    """

    # What the docstring does not list is for the package alone. There, a problem may
    # have several features, and then a tuple as its order, until a selector splits it.
    sample: Sample
    kernel: Kernel
    deriv_order: Any
    execution: Execution
    in_a_scan: bool = False  # whether Gaussians are binned early, and finely if "exact"

    def __post_init__(self) -> None:
        self.n = self.sample.n
        self.column_name = self.sample.column_names[0]
        self.last_stages: dict[tuple[int, int], tuple[float, float]] = {}  # a cache
        self.layers = None
        if isinstance(self.sample.boundary, Tilted):
            self.layers = BoundaryLayers(self.sample, self.deriv_order)
        # The same problem, for what needs no exact sums.
        self.quick: SelectionProblem = self
        if self.execution.algorithm == "exact":
            execution = replace(self.execution, algorithm="auto")
            self.quick = replace(self, execution=execution)

    @cached_property
    def scale(self) -> float:
        return self.sample.scale.scale

    @property
    def x(self) -> Array:
        """The sorted values, read-only. Equal ones may be merged into one."""
        points = self._every_value()
        return np.broadcast_to(points.x, len(points))

    @property
    def weights(self) -> Array:
        """The weight of each of `x`, read-only. They sum to 1."""
        points = self._every_value()
        return np.broadcast_to(points.weights, len(points))

    def derivative_mean(self, order: int, h: float) -> float:
        """Average an even derivative of the kernel at ``(x_i - x_j) / h``, i ≠ j."""
        if self.check_order(order) % 2:
            return 0.0
        profile = self.kernel.derivative_profile(order)
        if not self.layers:
            return self.pair_mean(profile, h)
        total = self.layers.derivative_total(self.sums.over_pairs(profile, h), order, h)
        return (total - profile.at_zero / self.n) / (1 - 1 / self.n)

    def convolution_mean(self, order: int, h: float) -> float:
        """Average ``kernel.convolution((x_i - x_j) / h, order)`` over i ≠ j."""
        profile = self.kernel.convolution_profile(self.check_order(order))
        if not self.layers:
            return self.pair_mean(profile, h)
        sign = (-1) ** order
        reflected = sign * self.sums.over_pairs(profile, h)
        halved = self.kernel.derivative_profile(order)
        total = sign * self.layers.squared_integral(reflected, halved, h)
        return (total - profile.at_zero / self.n) / (1 - 1 / self.n)

    def pair_mean(
        self, function: Callable[[Array], Array], h: float, reach: float = math.inf
    ) -> float:
        """Average any even function of ``(x_i - x_j) / h`` over i ≠ j.

        At a bound it sees plain mirror images, even where the estimate tilts them.

        Parameters
        ----------
        function : callable
            Maps an array to an array of the same shape.
        h : float
            The bandwidth.
        reach : float, default=inf
            Where the function has smoothly become negligible. Give it to allow
            binning; without it the sum is exact and takes quadratic time.

        Returns
        -------
        float
            The mean.
        """
        if not isinstance(function, Profile):
            function = FunctionProfile(function, reach)
        # A point's pair with its own mirror image stays in: it adds a term of order
        # 1 / n that hardly varies with h.
        total = self.sums.over_pairs(function, h)
        return (total - function.at_zero / self.n) / (1 - 1 / self.n)

    def leave_one_out_log_density(self, h: float) -> float:
        """Average the log of the estimate at each point, made without that point."""
        profile = self.kernel.derivative_profile(self.check_order(0))
        points, sums = self.leave_one_out([profile], h)
        return (
            dot(points.weights, sums.log()) - self._mean_log_weight_left - math.log(h)
        )

    def leave_one_out(
        self, profiles: Sequence[Profile], h: float
    ) -> tuple[SortedPoints, ScaledSums]:
        if not self.layers:
            return self.sums.leave_one_out(profiles, h)
        estimate = self.estimate(Bandwidth(np.array([h])))
        sums = UnivariateSums(estimate.sample, self.execution, for_search=True)
        points, found = sums.leave_one_out(profiles, h)
        return points, estimate.normalised(found)

    @cached_property
    def sums(self) -> UnivariateSums:
        return UnivariateSums(
            self.sample, self.execution, for_search=True, in_a_scan=self.in_a_scan
        )

    def estimate(self, bandwidth: Bandwidth) -> PlainEstimate:
        """The kernel sum that a bandwidth gives."""
        kind = UnivariatePlain if self.sample.n_features == 1 else MultivariatePlain
        sample = self.sample
        if sample.boundaries and bandwidth.factor is None:
            sample = with_slopes(sample, self.kernel, bandwidth.h)
        return kind(sample, self.kernel, self.deriv_order, self.execution, bandwidth)

    def _every_value(self) -> SortedPoints:
        if self.sample.rows.is_blurred:
            raise NeedsRows("A criterion that reads problem.x or problem.weights")
        return self.sample.rows.sorted

    def check_order(self, order: int) -> int:
        if order > self.kernel.smoothness or (self.layers and self.kernel.is_compact):
            raise KernelTooRough
        if order == self.kernel.smoothness and self.sample.rows.is_blurred:
            warn(
                PrecisionWarning,
                f"The summary of {self.column_name} is too coarse for the jumps of the "
                f"{self.kernel.name} kernel, so the bandwidth is selected with the "
                "Gaussian and converted. Use a smoother kernel.",
                self.column_name,
                TOO_COARSE,
            )
            raise KernelTooRough
        return self.kernel.check_order(order)

    @property
    def untied(self) -> "SelectionProblem":
        # Without point masses, and with repeated rows as weights.
        return self if self.sample.ties.untied is self.sample.rows else self._untied

    @cached_property
    def _untied(self) -> "SelectionProblem":
        sample = replace(self.sample, rows=self.sample.ties.untied)
        sample.ties = self.sample.ties._replace(lost_share=0.0)
        return replace(self, sample=sample)

    @cached_property
    def _mean_log_weight_left(self) -> float:
        points = self.sample.rows.summary()
        return dot(points.weights, np.log1p(-points.own))


def problem_of(estimate: Density) -> SelectionProblem:
    """Without the slopes of any tilt, as each bandwidth has its own."""
    sample = estimate.sample
    if sample.support.is_tilted:
        level = (Tilted(b.low, b.high) if b.is_tilted else b for b in sample.boundaries)
        sample = sample.within(tuple(level))
    return SelectionProblem(sample, estimate.kernel, estimate.order, estimate.execution)


# --------------------------------------------------------------------------------------
# What the criteria that estimate the integrated squared error share.
# They are in units of h^-(2r + 1). So an objective is that of the data divided by
# their scale, which cannot overflow.


# In standard errors, a gain in UCV that noise does not explain. It is above the usual
# 2 because a search tries many bandwidths; tuned with benchmarks/accuracy.py.
CLEAR_GAIN = 3.5


def in_data_units(values: Array, problem: SelectionProblem) -> Array:
    with np.errstate(over="ignore", invalid="ignore"):
        return values * np.float64(problem.scale) ** -(2 * problem.deriv_order + 1)


def variance_plus(pair_terms: float, h: float, problem: SelectionProblem) -> float:
    """(R(K^(r)) / n + (-1)^r pair_terms) / h^(2r + 1), in standard units."""
    r = problem.deriv_order
    total = problem.kernel.roughness(r) / problem.n + (-1) ** r * pair_terms
    try:
        return total * (problem.scale / float(h)) ** (2 * r + 1)
    except OverflowError:
        return total * math.inf


def ucv(h: float, problem: SelectionProblem) -> float:
    """The paper's UCV(h, r). The search also judges other criteria by it."""
    r = problem.deriv_order
    pairs = -2 * problem.derivative_mean(2 * r, h) + problem.convolution_mean(r, h)
    return variance_plus(pairs, h, problem)


def ucv_at_each(h: Array, problem: SelectionProblem) -> Array:
    """For the Gaussian, at sorted bandwidths. It is far quicker than one at a time."""
    if problem.layers:
        return np.array([ucv(each, problem) for each in h.tolist()])
    r = problem.deriv_order
    n = problem.n
    pairs = np.zeros(len(h))
    profiles = GAUSSIAN.convolution_profile(r), GAUSSIAN.derivative_profile(2 * r)
    for profile, factor in zip(profiles, (1, -2), strict=True):
        totals = problem.sums.over_pairs_at_each(profile, h)
        pairs += factor * (totals - profile.at_zero / n) / (1 - 1 / n)
    total = GAUSSIAN.roughness(r) / n + (-1) ** r * pairs
    with np.errstate(over="ignore"):
        return total * (problem.scale / h) ** (2 * r + 1)


def is_clear_gain(problem: SelectionProblem, h: float, rival: float) -> bool:
    """Whether UCV is lower at h than at a larger rival by more than noise explains."""
    gain = ucv(rival, problem) - ucv(h, problem)
    if gain <= 0:
        return False
    r = problem.deriv_order
    n = problem.n
    kernel = problem.kernel
    wide = kernel.convolution_profile(r)
    narrow = kernel.derivative_profile(2 * r)
    squared = FunctionProfile(
        lambda u: (wide(u) - 2 * narrow(u)) ** 2, wide.reach, wide.breaks
    )
    # The standard error of a degenerate U-statistic, which dominates at small h.
    error = (
        math.sqrt(2 * max(problem.pair_mean(squared, h), squared.at_zero / n**2)) / n
    )
    return gain > CLEAR_GAIN * error * (problem.scale / h) ** (2 * r + 1)
