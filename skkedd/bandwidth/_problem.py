"""One feature, as a criterion sees it."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import TypeVar

import numpy as np

from .._sample import Sample
from .._sums import ExactSums, Execution, Points, sums_for_search
from .._sums.reflection import reflect
from .._typing import Array
from ..kernels import Kernel
from ..kernels._gaussian import GAUSSIAN
from ..kernels._profiles import FunctionProfile, Profile
from ._scale import robust_scale
from ._ties import Ties, find_ties

# In bandwidths: how far mirror images go for a function of unlimited reach.
_FARTHEST_IMAGE = 40

Number = TypeVar("Number", float, Array)


class KernelTooRough(Exception):
    """A criterion asked for a derivative that the kernel has only pointwise."""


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

    def __init__(
        self, sample: Sample, kernel: Kernel, deriv_order: int, execution: Execution
    ) -> None:
        self.n, self.kernel, self.deriv_order = sample.n, kernel, deriv_order
        self._sample, self._execution = sample, execution
        self._centre, self.scale = robust_scale(sample)
        self._sums = self._sums_over(sample.points)
        self._mirrors: dict[float, tuple[ExactSums, ExactSums, int]] = {}
        self._log_roughness: dict[int, float] = {}  # by number of stages

    @property
    def x(self) -> Array:
        """The sorted values, read-only. Equal ones may be merged into one."""
        return np.broadcast_to(self._sample.points.x, len(self._sample.points))

    @property
    def weights(self) -> Array:
        """The weight of each of `x`, read-only. They sum to 1."""
        return np.broadcast_to(self._sample.points.weights, len(self._sample.points))

    def derivative_mean(self, order: int, h: float) -> float:
        """Average an even derivative of the kernel at ``(x_i - x_j) / h``, i ≠ j."""
        if self._checked(order) % 2:
            return 0.0
        return self._pair_mean(self.kernel._derivative(order), h)

    def convolution_mean(self, order: int, h: float) -> float:
        """Average ``kernel.convolution((x_i - x_j) / h, order)`` over i ≠ j."""
        return self._pair_mean(self.kernel._convolution(self._checked(order)), h)

    def pair_mean(
        self, function: Callable[[Array], Array], h: float, reach: float = math.inf
    ) -> float:
        """Average any even function of ``(x_i - x_j) / h`` over i ≠ j.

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
        return self._pair_mean(FunctionProfile(function, reach), h)

    def leave_one_out_log_density(self, h: float) -> float:
        """Average the log of the estimate at each point, made without that point."""
        sample, profile = self._sample, self.kernel._derivative(0)
        sums, first = self._sums, 0
        if sample.bounds:
            sums, _, first = self._mirrored(profile.reach * h)
        total = sums.log_leave_one_out(profile, h, first, sample.own_weights)
        return total - self._mean_log_weight_left - math.log(h)

    def _checked(self, order: int) -> int:
        if order > self.kernel.smoothness:
            raise KernelTooRough
        return self.kernel._check_order(order)

    @cached_property
    def _mean_log_weight_left(self) -> float:
        if self._sample.counted:
            return math.log1p(-1 / self.n)
        return float(self.weights @ np.log1p(-self.weights))

    def _pair_mean(self, profile: Profile, h: float) -> float:
        return without_diagonal(self._pair_total(profile, h), profile.at_zero, self.n)

    def _pair_total(self, profile: Profile, h: float) -> float:
        """The mean over all pairs, the diagonal included."""
        plain = self._sums.over_pairs(profile, h)
        if not self._sample.bounds:
            return plain
        # Originals pair with originals and with images. A point's pair with its own
        # image stays in: it adds a term of order 1 / n that hardly varies with h.
        both, images, _ = self._mirrored(min(profile.reach, _FARTHEST_IMAGE) * h)
        return (both.over_pairs(profile, h) + plain - images.over_pairs(profile, h)) / 2

    def _mirrored(self, radius: float) -> tuple[ExactSums, ExactSums, int]:
        """Sums over points and images, over images alone, and the points' start."""
        assert self._sample.bounds
        margin = self.scale * 4 ** max(math.ceil(math.log(radius / self.scale, 4)), 1)
        if margin not in self._mirrors:
            points = self._sample.points
            both, _, first = reflect(points, self._sample.bounds, margin)
            outside = np.r_[:first, first + len(points) : len(both)]
            images = Points(both.X[outside], both.weights[outside])
            self._mirrors[margin] = (
                self._sums_over(both),
                self._sums_over(images),
                first,
            )
        return self._mirrors[margin]

    def _sums_over(self, points: Points) -> ExactSums:
        smallest = 0.1 * self.scale * self.n**-0.2  # just under the default range
        return sums_for_search(points, self._centre, smallest, self._execution)

    @cached_property
    def _ties(self) -> Ties:
        return find_ties(self._sample)

    @cached_property
    def _cleaned(self) -> "SelectionProblem":
        sample = self._ties.untied
        cleaned = SelectionProblem(
            sample, self.kernel, self.deriv_order, self._execution
        )
        cleaned._ties = self._ties
        return cleaned

    @property
    def _untied(self) -> "SelectionProblem":
        """This problem without point masses, and with repeated rows as weights."""
        return self if self._ties.untied is self._sample else self._cleaned

    def _neighbours(self, h: float) -> float:
        """About how many other observations lie within h of a typical one."""
        return 2 * self.n * self._pair_mean(GAUSSIAN._derivative(0), h)


def without_diagonal(total: Number, at_zero: Number, n: float) -> Number:
    """Turn a mean over all pairs into the mean over pairs of two observations."""
    return (total - at_zero / n) / (1 - 1 / n)
