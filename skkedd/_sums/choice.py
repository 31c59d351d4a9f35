"""Which sums run when, and redoing the answers that a fast one does not trust."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from .._arrays import dot
from .._data.points import Points
from .._data.sample import Sample
from .._data.scale import finest_width
from .._typing import Array
from ..kernels._profiles import FunctionProfile, PiecewiseProfile, Profile
from .binned import BinnedSums
from .counted import NARROW, CountedPairs
from .direct import DirectSums
from .execution import Execution
from .interface import PairSums, Product, QuerySums, ScaledSums
from .pairs import MAX_LISTED_POINTS
from .plane import PlaneSums
from .running import RunningSums

# By features, the rows up to which a default grid is summed as fast directly. The
# queries play no part, so that a value never depends on the other queries.
_MAX_DIRECT_QUERIES = {1: 1000, 2: 4000}
# Fast sums are good to about 1e-14 of the total weight on a line. A sum this small
# comes from points 6 bandwidths away, where interpolation has lost 3 digits.
_TRUSTED = 2e-8
# A normal tail is below 1e-18 from here on.
_TAIL_REACH = 9.0


class Sums:
    """Weighted sums of a function of (x - point) / h, over points and their images.

    With `for_search`, they are prepared for many bandwidths. Caches are only ever added
    to, so that threads can share an instance.
    """

    def __init__(
        self, sample: Sample, execution: Execution, for_search: bool = False
    ) -> None:
        self._sample, self._execution, self._for_search = sample, execution, for_search
        self._directs: dict[Points, DirectSums] = {}

    def _for_queries(self, profile: Profile) -> QuerySums:
        if self._is_fast and self._sample.n_features == 2 and not profile.breaks:
            return self._plane
        if not self._is_fast or self._sample.n_features > 1:
            return self._exact
        if isinstance(profile, PiecewiseProfile):
            return RunningSums(self._exact)
        return self._binned

    def _for_pairs(self, profile: Profile) -> DirectSums | RunningSums | BinnedSums:
        if not self._is_fast or math.isinf(profile.reach):
            return self._exact
        # On a coarse lattice it matters on which side of a break each distance falls.
        if profile.breaks and self._has_few_values:
            return self._exact
        is_jump = isinstance(profile, PiecewiseProfile) and profile.ends_in_jump
        if is_jump and not self._sample.rows.is_large:
            return RunningSums(self._exact)
        return self._binned

    def at(
        self, X: Array, h: Array, products: Sequence[Product], relative: bool = False
    ) -> ScaledSums:
        """Sum each product at each row of X, to an accuracy relative to its peak.

        With `relative`, it is relative to the first sum, a density, in each row.
        """
        fast, direct = (
            self._for_queries(products[-1][0]),
            self.direct(products[-1][0], h),
        )
        result = fast.at(X, h, products)
        least = _TRUSTED if relative else -math.inf
        if fast is not direct and (redo := ~(result.mantissas[:, 0] >= least)).any():
            result.put(redo, direct.at(X[redo], h, products))
        # Far from the data, single rows decide a sum, and stand-ins cannot.
        is_summary = fast is self._binned and self._sample.rows.is_large
        if relative and is_summary and (far := result.log() < math.log(least)).any():
            result.put(far, self._exact.at(X[far], h, products))
        return result

    def direct(self, profile: Profile, h: Array) -> DirectSums:
        """Sums without interpolation, over the rows or, for many, their stand-ins."""
        if self._for_queries(profile) is self._binned:
            return self._over(self._binned.points(profile, h[0]))
        return self._exact

    def over_pairs(self, profile: Profile, h: float) -> float:
        """Sum an even function over ordered pairs on a line, the diagonal included."""
        fast: PairSums = self._for_pairs(profile)
        is_narrow = bool(profile.breaks) and profile.reach < NARROW
        if is_narrow and fast is self._binned and self._sample.rows.is_large:
            fast = CountedPairs(self._exact)
        if math.isnan(total := fast.over_pairs(profile, h)) and fast is self._binned:
            return self._exact.over_pairs(profile, h)
        return total

    def log_leave_one_out(self, profile: Profile, h: float) -> float:
        """The weighted total of log(sum at an observation, without its own term)."""
        fast, direct = self._for_pairs(profile), self._exact_or_summary(profile, h)
        points = direct.points
        logs, own = np.full(len(points), np.nan), points.own * profile.at_zero
        if fast is not direct:
            sums = fast.at(points.X, np.array([h]), [[profile]]).mantissas[:, 0] - own
            # The error of a binned sum includes that of the term which is taken out.
            is_trusted = sums > np.maximum(
                own * (4 if profile.breaks else 0.05), _TRUSTED
            )
            np.log(sums, out=logs, where=is_trusted)
        if len(redo := np.flatnonzero(np.isnan(logs))):
            logs[redo] = direct.leave_one_out(profile, h, redo).log()
        return dot(points.weights, logs)

    def cumulative_at(self, x: Array, h: float, tail: Profile) -> Array:
        """Sum a distribution function, given as its difference from the unit step."""
        fast, direct = self._for_queries(tail), None
        if fast is self._binned and isinstance(tail, FunctionProfile):
            # With its step, the summand is smooth.
            fast = direct = self._uncached(self._binned.condensed(h))
            values = self._cumulative(
                fast, direct, x, h, replace(tail, reach=_TAIL_REACH)
            )
        else:
            values = self._cumulative(fast, self._exact, x, h, tail)
        is_inside = x > self._sample.boundary.low
        if self._is_fast and (small := (values < _TRUSTED) & is_inside).any():
            values[small] = self._cumulative(
                self._exact, self._exact, x[small], h, tail
            )
        return values

    def _cumulative(
        self, fast: QuerySums, direct: DirectSums, x: Array, h: float, tail: Profile
    ) -> Array:
        low, sources = self._sample.boundary.low, direct.sources(tail, h)
        ends = np.append(x, low) if math.isfinite(low) else x
        values = fast.at(ends[:, None], np.array([h]), [[tail]]).values()[:, 0]
        for side in ("left", "right"):
            values += sources.weight_before(np.searchsorted(sources.x, ends, side)) / 2
        return values[: len(x)] - values[len(x) :].sum()

    def _exact_or_summary(self, profile: Profile, h: float) -> DirectSums:
        if self._for_pairs(profile) is self._binned:
            return self._over(self._binned.points(profile, h))
        return self._exact

    def _uncached(self, points: Points) -> DirectSums:
        return DirectSums(points, self._sample.boundary, self._execution)

    def _over(self, points: Points) -> DirectSums:
        if points not in self._directs:
            self._directs[points] = self._uncached(points)
        return self._directs[points]

    @property
    def _exact(self) -> DirectSums:
        return self._over(self._sample.rows.sorted)

    @cached_property
    def _is_fast(self) -> bool:
        size, d = self._sample.rows.size, self._sample.n_features
        if self._for_search:
            return self._execution.bins(size)
        return d <= 2 and self._execution.bins(size, _MAX_DIRECT_QUERIES[d])

    @cached_property
    def _has_few_values(self) -> bool:
        rows = self._sample.rows
        is_few = len(rows.summary().merged()) <= MAX_LISTED_POINTS
        return is_few and len(rows.sorted.merged()) <= MAX_LISTED_POINTS

    @cached_property
    def _plane(self) -> PlaneSums:
        return PlaneSums(self._sample.rows.sorted)

    @cached_property
    def _binned(self) -> BinnedSums:
        sample = self._sample
        if not (self._for_search and self._is_fast):
            # With widths that are powers of two, positions on the grid are exact.
            return BinnedSums(sample, 0.0, 1.0)
        if sample.rows.bins:
            return BinnedSums(sample, 0.0, sample.rows.bins.cells.width)
        # This grid moves and stretches with the data, and so respects their units.
        centre, scale, _ = sample.scale
        return BinnedSums(sample, centre, finest_width(scale, sample.n))
