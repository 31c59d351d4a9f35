"""The plain estimate of several features."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import logsumexp

from ..._data.sample import Sample
from ..._sums.scaled import ScaledSums
from ..._sums.table.compact import compact_sums
from ..._typing import Array, Order, Partial
from ...kernels._profiles import Profile
from ..bandwidth import Bandwidth
from ..boxes import box_masses, has_formula
from ..components import IMAGE_REACH
from ..conditioning import (
    Condition,
    squared_lengths,
    warn_if_far,
    warn_of_far_condition,
)
from ..images import images_of_row, sum_over_images
from ..orders import total_order
from .base import PlainEstimate
from .line import PlainLine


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

    def marginal(self, kept: list[int], order: Order) -> PlainEstimate:
        return self._like(
            self.sample.columns(kept), order, self.bandwidth.marginal(kept)
        )

    def conditional(self, condition: Condition, order: Order) -> PlainEstimate:
        """Each row is weighted by its kernel at the given values, and moved."""
        given, values, kept = condition
        known = self.bandwidth.marginal(given)
        reach = (1.0 if self.kernel.is_compact else IMAGE_REACH) * known.h
        images = images_of_row(self.support.take(given), reach, values)
        offsets = images[:, None] - self.sample.rows.X[:, given]  # (images, n_rows, m)
        bandwidth, slopes = self.bandwidth.conditional(kept, given)
        sample = self.sample.columns(kept)
        X = sample.rows.X + offsets[0] @ slopes
        leans = bandwidth.factor is not None
        is_mirrored = len(images) > 1 or (leans and np.any(sample.support.clip(X) != X))
        if slopes.any() and is_mirrored:
            raise ValueError(
                "A full matrix is reflected at a bound here, so the conditional is no "
                "sum of one kernel per row. Use covariance_type='diag', or "
                "AdaptiveKernelDensity."
            )
        moved = replace(sample, rows=sample.rows.moved(sample.support.fold(X)))
        log_factors = self._log_kernels(known, offsets, condition)
        return self._like(moved.reweighted(log_factors), order, bandwidth)

    def box_masses(self, low: Array, high: Array) -> Array | None:
        if not has_formula(self.components):
            return None
        return box_masses(self.components, self.kernel, low, high)

    def _like(
        self, sample: Sample, order: Order, bandwidth: Bandwidth
    ) -> PlainEstimate:
        kind = PlainLine if sample.n_features == 1 else PlainTable
        return kind(sample, self.kernel, order, self.execution, bandwidth)

    def _log_kernels(
        self, bandwidth: Bandwidth, offsets: Array, condition: Condition
    ) -> Array:
        """Each row's kernel at the condition and its images, up to a constant."""
        names = [self.sample.column_names[k] for k in condition.given]
        squares = squared_lengths(bandwidth, offsets)  # (images, n_rows)
        if not self.kernel.is_compact:
            warn_if_far(squares, len(names), names)
        else:
            u = bandwidth.whiten(offsets)
            totals = self.kernel.derivative_profile(0)(u).prod(axis=2).sum(axis=0)
            if totals.max() > 0:
                with np.errstate(divide="ignore"):
                    return np.log(totals.clip(0))
            # No kernel reaches the condition. A Gaussian then picks the nearest rows.
            warn_of_far_condition(names)
        return logsumexp(-squares / 2, axis=0)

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
