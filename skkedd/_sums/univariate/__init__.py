"""Sums over one feature: exact or fast, whichever suits the kernel and the sample.

What a fast method cannot give accurately is summed again exactly.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._core.arrays import ScaledSums
from ..._core.typing import Array
from ..._data.points import SortedPoints
from ..._data.rows import NeedsRows
from ..._data.sample import Sample
from ...kernels._gaussian import GaussianProfile
from ...kernels._profiles import FunctionProfile, PiecewiseProfile, Profile
from ..execution import MOST_DIRECT_IN_A_SEARCH, Execution
from ..grid import LEAST_TRUSTED
from .binned import BinnedSums
from .close_pairs import NARROW, close_pair_sum
from .exact import MAX_LISTED_POINTS, ExactSums, QuerySums
from .running import RunningSums

# Up to this many rows, a default grid of queries is summed as fast directly. The
# queries play no part in the choice, so that a value never depends on the others.
MOST_DIRECT_ROWS = 1000
_MOST_DIRECT_IN_A_SCAN = 85  # rows; the grids then cost as much as they save
# On a grid this much finer than usual, the sum of a Gaussian over pairs is the direct
# one to about 12 digits. So even an exact selector can find its optimum there.
_FINEST = 16
_TAIL_REACH = 9.0  # a normal tail is below 1e-18 from here on


class UnivariateSums:
    """Weighted sums of a function of (x - point) / h, over points and their images.

    Caches are only ever added to, so that threads can share an instance.
    """

    def __init__(
        self,
        sample: Sample,
        execution: Execution,
        for_search: bool = False,
        in_a_scan: bool = False,
    ) -> None:
        """A scan sums a Gaussian at many bandwidths, so a grid pays for fewer rows."""
        if execution.algorithm == "exact" and sample.rows.is_blurred:
            raise NeedsRows("algorithm='exact'")
        self._rows = sample.rows
        self._execution = execution
        self._boundary = sample.boundary
        most_direct = MOST_DIRECT_IN_A_SEARCH if for_search else MOST_DIRECT_ROWS
        self._is_fast = execution.bins(sample.rows.size, most_direct)
        is_exact = execution.algorithm == "exact"
        most_in_a_scan = MAX_LISTED_POINTS if is_exact else _MOST_DIRECT_IN_A_SCAN
        self._bins_gaussians = in_a_scan and sample.rows.size > most_in_a_scan
        self._binned = BinnedSums(sample, for_search, _FINEST if is_exact else 1)
        self._directs: dict[SortedPoints, ExactSums] = {}

    def _for_queries(self, profile: Profile) -> QuerySums:
        if not self._is_fast:
            return self._exact
        if isinstance(profile, PiecewiseProfile):
            return RunningSums(self._exact)
        return self._binned

    def _for_pairs(self, profile: Profile) -> ExactSums | RunningSums | BinnedSums:
        if not self._is_fast or math.isinf(profile.reach):
            return self._exact
        # On a coarse lattice it matters on which side of a break each distance falls.
        if profile.breaks and self._has_few_values:
            return self._exact
        is_jump = isinstance(profile, PiecewiseProfile) and profile.ends_in_jump
        if is_jump and not self._rows.is_large:
            return RunningSums(self._exact)
        return self._binned

    def at(
        self, x: Array, h: float, profiles: Sequence[Profile], relative: bool = False
    ) -> ScaledSums:
        """Sum each profile at each x, to an accuracy relative to the sum's peak.

        With `relative`, it is relative to the first sum, a density, at that x.
        """
        if not self._is_fast:
            return self._exact.at(x, h, profiles)
        fast = self._for_queries(profiles[-1])
        direct = self._behind(fast, profiles[-1], h)
        result = fast.at(x, h, profiles)
        least = LEAST_TRUSTED if relative else -math.inf
        if (redo := ~(result.mantissas[:, 0] >= least)).any():
            result.put(redo, direct.at(x[redo], h, profiles))
        # Far from the data, single rows decide a sum, and quadrature nodes cannot.
        is_summary = isinstance(fast, BinnedSums) and self._rows.is_large
        if relative and is_summary and (far := result.log() < math.log(least)).any():
            result.put(far, self._exact.at(x[far], h, profiles))
        return result

    def direct(self, profile: Profile, h: float) -> ExactSums:
        """Sums without interpolation, over the rows or else over a summary of them."""
        return self._behind(self._for_queries(profile), profile, h)

    def over_pairs(self, profile: Profile, h: float) -> float:
        """Sum an even function over ordered pairs, the diagonal included."""
        fast = self._for_pairs(profile)
        if self._bins_gaussians and isinstance(profile, GaussianProfile):
            fast = self._binned
        if not isinstance(fast, BinnedSums):
            return fast.over_pairs(profile, h)
        if profile.breaks and profile.reach < NARROW and self._rows.is_large:
            return close_pair_sum(self._rows, fast, lambda: self._exact, profile, h)
        total = fast.over_pairs(profile, h)
        return self._exact.over_pairs(profile, h) if math.isnan(total) else total

    def over_pairs_at_each(self, profile: Any, h: Array) -> Array:
        """As `over_pairs` for a Gaussian, at sorted bandwidths."""
        if self._bins_gaussians or self._is_fast:
            totals = self._binned.over_pairs_at_each(profile, h)
            if not np.isnan(totals[0]):
                return totals
        return self._exact.over_pairs_at_each(profile, h)

    def leave_one_out(
        self, profiles: Sequence[Profile], h: float
    ) -> tuple[SortedPoints, ScaledSums]:
        """The rows or a summary of them, and the sums at each without its own term.

        The first profile is a density. Several features leave rows out in `tiles.py`.
        One needs its own way, for compact kernels, mirror images and linear time.
        """
        density = profiles[0]
        fast: QuerySums = self._for_pairs(density)
        # Quadrature nodes blur unequal weights of their own, so those need finer cells.
        direct = self._behind(fast, density, h if self._rows.counted else h / 32)
        points = direct.points
        if fast is direct and len(points) > MAX_LISTED_POINTS:
            fast = self._for_queries(density)
        result = ScaledSums.zeros(len(points), len(profiles))
        redo = np.arange(len(points))
        if fast is not direct:
            own = np.outer(points.own, [profile.at_zero for profile in profiles])
            result.mantissas[:] = fast.at(points.x, h, profiles).mantissas - own
            # The error of a binned sum includes that of the term which is taken out.
            least = np.maximum(
                own[:, 0] * (4 if density.breaks else 0.05), LEAST_TRUSTED
            )
            redo = np.flatnonzero(~(result.mantissas[:, 0] > least))
        if len(redo):
            result.put(redo, direct.leave_one_out(profiles, h, redo))
        return points, result

    def cumulative_at(self, x: Array, h: float, tail: Profile) -> Array:
        """Sum a distribution function, given as its difference from the unit step."""
        fast = self._for_queries(tail)
        if isinstance(fast, BinnedSums) and isinstance(tail, FunctionProfile):
            # With its step, the summand is smooth, so a few points per h are enough.
            few = ExactSums(fast.condensed(h), self._boundary, self._execution)
            values = few.cumulative_at(x, h, replace(tail, reach=_TAIL_REACH), few)
        else:
            values = self._exact.cumulative_at(x, h, tail, fast)
        redo = (values < LEAST_TRUSTED) & (x > self._boundary.low)
        if self._is_fast and redo.any():
            values[redo] = self._exact.cumulative_at(x[redo], h, tail, self._exact)
        return values

    def _behind(self, fast: QuerySums, profile: Profile, h: float) -> ExactSums:
        """The direct sums over the same points as `fast`."""
        if not (isinstance(fast, BinnedSums) and self._rows.is_large):
            return self._exact
        points = fast.points(profile, h)
        if points not in self._directs:
            self._directs[points] = ExactSums(points, self._boundary, self._execution)
        return self._directs[points]

    @cached_property
    def _exact(self) -> ExactSums:
        return ExactSums(self._rows.sorted, self._boundary, self._execution)

    @cached_property
    def _has_few_values(self) -> bool:
        is_few = len(self._rows.summary().merged()) <= MAX_LISTED_POINTS
        return is_few and len(self._rows.sorted.merged()) <= MAX_LISTED_POINTS
