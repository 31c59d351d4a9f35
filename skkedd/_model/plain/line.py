"""The plain estimate of one feature."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..._sums.line.choice import LineSums
from ..._sums.scaled import ScaledSums
from ..._typing import Array, Partial
from ...kernels._base import smooth_enough
from ..density import LineDensity, SignChanges
from ..quantiles import QuantileFinder
from .base import PlainEstimate
from .sign_changes import SignScan


class PlainLine(PlainEstimate, LineDensity):
    @property
    def h(self) -> float:
        return self.bandwidth.h[0]

    @cached_property
    def sums(self) -> LineSums:
        return LineSums(self.sample, self.execution)

    def partials_at(
        self,
        X: Array,
        wanted: Sequence[Partial],
        relative: bool = False,
        direct: bool = False,
    ) -> ScaledSums:
        profiles = [self.kernel.derivative_profile(order) for (order,) in wanted]
        if direct:
            return self.sums.direct(profiles[-1], self.h).at(X[:, 0], self.h, profiles)
        return self.sums.at(X[:, 0], self.h, profiles, relative)

    def squared_integrals(self, wanted: list[Partial]) -> Array:
        ((order,),) = wanted
        total = self.sums.over_pairs(self.kernel.convolution_profile(order), self.h)
        return np.array([(-1) ** order * total * math.exp(-self.log_kernel_peak)])

    def cdf(self, x: Array) -> Array:
        low, high = self.extent(self.kernel.support[1])[:, 0]
        tail = self.kernel.tail_profile()
        values = self.sums.cumulative_at(np.clip(x, low, high), self.h, tail)
        return np.where(x >= high, 1.0, np.where(x <= low, 0.0, np.clip(values, 0, 1)))

    def inner_quantiles(self, q: Array) -> Array:
        return self._quantile_finder(q)

    @cached_property
    def _quantile_finder(self) -> QuantileFinder:
        return QuantileFinder(
            self.cdf,
            lambda x: self.partials_at(x[:, None], [(0,)]).values()[:, 0] / self.h,
            self.sample.rows.summary(),
            self.extent(1.01 * self.kernel.tail_profile().reach)[:, 0],
            self.h,
            is_smooth=not self.kernel.is_compact,
        )

    def sign_changes(self, order: int, method: str) -> SignChanges:
        if self.kernel.smoothness <= order:
            raise ValueError(
                f"{method} needs a continuous derivative of order {order}, and that of "
                f"the {self.kernel.name} kernel jumps. Use {smooth_enough(order + 1)}."
            )
        profile = self.kernel.derivative_profile(order)
        sources = self.sums.direct(profile, self.h).sources(profile, self.h)
        return SignScan(self, sources.x, self.h).sign_changes(order)

    def resolving_points(self, per_bandwidth: int, reach: float) -> Array:
        return points_around(self.sample.rows.sorted.x, self.h, per_bandwidth, reach)

    def has_kernels_near(self, x: Array, reach: float) -> Array:
        starts, stops = self.sample.rows.sorted.within(x, reach * self.h)
        return stops > starts


def points_around(x: Array, h: float, per_bandwidth: int, reach: float) -> Array:
    """An even grid wherever some x is within `reach` bandwidths."""
    # Steps that are powers of two let several estimates share their points.
    step = 2.0 ** math.floor(math.log2(h / per_bandwidth))
    count = math.ceil(reach * h / step)
    cells = np.unique(np.round(x / step / count))
    offsets = np.arange(-2 * count, 2 * count)
    return step * np.unique(np.add.outer(cells * count, offsets))
