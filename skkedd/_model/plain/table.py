"""The plain estimate of several features."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from ..._sums.scaled import ScaledSums
from ..._sums.table.compact import compact_sums
from ..._typing import Array, Partial
from ...kernels._profiles import Profile
from ..images import sum_over_images
from ..orders import total_order
from .base import PlainEstimate


class PlainTable(PlainEstimate):
    def partials_at(
        self,
        X: Array,
        wanted: Sequence[Partial],
        relative: bool = False,
        direct: bool = False,
    ) -> ScaledSums:
        if self.kernel.is_compact:
            return self._compact_sums(X, wanted, self.kernel.derivative_profile)
        return self.components.partials_at(X, wanted, relative, direct)

    def squared_integrals(self, wanted: list[Partial]) -> Array:
        """Each is a sum over pairs of rows, of the kernel convolved with itself."""
        if self.bandwidth.factor is not None and self.support.bounded:
            raise ValueError(
                "The squared error has no formula for a full matrix with bounds. Score "
                "the log-likelihood, at order 0, or use covariance_type='diag'."
            )
        points = self.sample.rows.sorted
        order = total_order(self.order)
        doubled = [tuple(2 * k for k in partial) for partial in wanted]
        log_factor = -self.log_kernel_peak
        if self.kernel.is_compact:
            sums = self._compact_sums(
                points.X, doubled, lambda r: self.kernel.convolution_profile(r // 2)
            )
        else:  # that convolution is a wider Gaussian
            wider = replace(self, bandwidth=self.bandwidth.scaled(math.sqrt(2)))
            sums = wider.partials_at(points.X, doubled)
            log_factor -= math.log(2) * (order + self.n_features / 2)
        return (-1) ** order * points.weights @ sums.values(log_factor)

    def _compact_sums(
        self,
        X: Array,
        wanted: Sequence[Partial],
        profile_of: Callable[[int], Profile],
    ) -> ScaledSums:
        h = self.bandwidth.h
        profiles = {order: profile_of(order) for order in set().union(*wanted)}
        products = [[profiles[order] for order in partial] for partial in wanted]
        points = self.sample.rows.sorted
        return sum_over_images(
            self.support,
            self.kernel.convolution_profile(0).reach * h,
            X,
            wanted,
            lambda Y: compact_sums(points, Y, h, products, self.execution),
        )
