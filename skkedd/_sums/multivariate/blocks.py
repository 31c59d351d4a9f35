"""Sums over many Gaussian kernels, in blocks, of which the far ones are skipped.

The blocks are the leaves of a k-d tree. A block's bounding box limits what it can add
to a query's sum, as in the tree algorithms of Gray and Moore (2003). The time is still
O(queries x kernels) if the kernels are wide.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from ..._core.arrays import TILE_SIZE, ScaledSums, chunks
from ..._core.orders import gradient_columns
from ..._core.typing import Array, Partial
from ..execution import Execution, rows_per_task
from .tiles import (
    MOST_IN_DOUBLES,
    GaussianKernels,
    LeftOut,
    Reduction,
    derivatives,
    totals,
    totals_and_gradients,
)

# The most kernels in a block, and twice the fewest queries in a task. Fewer would skip
# more kernels, but a block would take less time than the calls from Python around it.
_BLOCK_SIZE = 1024


class GaussianSums:
    """Caches are only ever added to, so threads can share an instance."""

    def __init__(self, kernels: GaussianKernels, execution: Execution) -> None:
        self._kernels = kernels
        self._execution = execution

    def log_totals(self, X: Array, left_out: LeftOut | None = None) -> Array:
        """The log of the sum of the terms at each row of X."""
        return self._totals(X, left_out).log()

    def partials_at(
        self, X: Array, wanted: Sequence[Partial], left_out: LeftOut | None = None
    ) -> ScaledSums:
        """Derivatives of the mixture of normal densities, in units of h."""
        order = max(map(sum, wanted))
        if order == 0:
            sums = self._totals(X, left_out)
            sums = ScaledSums(sums.mantissas[:, [0] * len(wanted)], sums.log_scale)
        elif order == 1 and self._execution.algorithm != "exact":
            sums = self.reduce(totals_and_gradients, X, left_out)
            columns = gradient_columns(wanted)
            sums = ScaledSums(sums.mantissas[:, columns], sums.log_scale)
        else:
            sums = self.reduce(partial(derivatives, wanted), X, left_out, order)
        # This constant goes into the log scale, as it underflows with 800 features.
        sums.log_scale[:] -= X.shape[1] / 2 * math.log(2 * math.pi)
        return sums

    def reduce(
        self,
        reduction: Reduction,
        X: Array,
        left_out: LeftOut | None = None,
        order: int = 0,
    ) -> ScaledSums:
        """Add up a reduction over the blocks. `order` is that of its derivatives."""
        blocks = self._blocks.kernels
        if not len(X) or (len(blocks) == 1 and len(X) * len(blocks[0]) <= TILE_SIZE):
            return reduction(blocks[0], X, left_out)
        self._execution.announce(len(X), len(self._kernels))
        # The log of the share of a sum that may be skipped: 1e-8, or less than rounding
        # loses. The polynomials of derivatives lift far terms, so they need more.
        is_precise = self._kernels.is_exact or order > 0
        log_tolerance = -(37 + 2 * order) if is_precise else -18.5

        least = _BLOCK_SIZE // 2 if len(blocks) > 1 else 1
        size = max(rows_per_task(len(X), len(self._kernels)), least)
        order_of_queries = np.arange(len(X))
        if len(X) > size and len(blocks) > 1:
            # Neighbouring queries need the same blocks, so they share a task.
            order_of_queries = _tree(self._kernels.standardised(X)).indices
        parts = [order_of_queries[part] for part in chunks(len(X), size)]
        tasks = [
            (reduction, X[rows], left_out and left_out.take(rows), log_tolerance)
            for rows in parts
        ]
        done = self._execution.map(self._blocks.add_gaussian_sums, tasks)
        return ScaledSums.assembled((len(X), done[0].mantissas.shape[1]), parts, done)

    def _totals(self, X: Array, left_out: LeftOut | None) -> ScaledSums:
        in_doubles = self._kernels.is_exact or len(self._kernels) <= MOST_IN_DOUBLES
        dtype = np.float64 if in_doubles else np.float32
        return self.reduce(partial(totals, dtype), X, left_out)

    @cached_property
    def _blocks(self) -> "_Blocks":
        return _Blocks(self._kernels)


class _Blocks:
    """Kernels in groups whose centres lie close together."""

    def __init__(self, kernels: GaussianKernels) -> None:
        groups = [np.arange(len(kernels))]
        if len(kernels) > 2 * _BLOCK_SIZE:  # under four blocks would skip too little
            groups = list(_leaves(_tree(kernels.offsets).tree))
        self.kernels = [kernels.take(group) for group in groups]
        self._block_of = np.empty(len(kernels), dtype=np.intp)
        self._place_in_block = np.empty(len(kernels), dtype=np.intp)
        for k, group in enumerate(groups):
            self._block_of[group] = k
            self._place_in_block[group] = np.arange(len(group))

    def add_gaussian_sums(
        self,
        reduction: Reduction,
        X: Array,
        left_out: LeftOut | None,
        log_tolerance: float,
    ) -> ScaledSums:
        if len(self.kernels) == 1:
            return reduction(self.kernels[0], X, left_out)

        def over_blocks(is_needed: Array) -> Iterator[tuple[Array, ScaledSums]]:
            for k in np.flatnonzero(is_needed.any(axis=1)).tolist():
                rows = np.flatnonzero(is_needed[k])
                lost = left_out and self._within(left_out.take(rows), k)
                yield rows, reduction(self.kernels[k], X[rows], lost)

        # Each query starts with its most promising block. The largest term there is a
        # lower bound of its sum, by which the other blocks are judged.
        bounds = self._log_upper_bounds(X)  # (n_blocks, n_queries)
        is_first = np.arange(len(bounds))[:, None] == bounds.argmax(axis=0)
        firsts = list(over_blocks(is_first))
        result = ScaledSums.zeros(len(X), firsts[0][1].mantissas.shape[1])
        for rows, sums in firsts:
            result.put(rows, sums)
        negligible = result.log_scale + log_tolerance - math.log(len(bounds))
        for rows, sums in over_blocks((bounds >= negligible) & ~is_first):
            result.add(rows, sums)
        return result

    def _within(self, left_out: LeftOut, block: int) -> LeftOut:
        is_there = self._block_of[left_out.kernels] == block
        return left_out.in_block(is_there, self._place_in_block[left_out.kernels])

    def _log_upper_bounds(self, X: Array) -> Array:
        """Each block's total, if all its kernels lay at its box's nearest point."""
        low, high, widest, log_totals = self._boxes
        h = self.kernels[0].h
        squares = np.zeros((len(low), len(X)))
        with np.errstate(over="ignore"):
            # A few features give a valid bound, so use those that part the blocks best.
            for k in np.argsort(-np.ptp(low, axis=0) / h)[:8]:
                gaps = X[:, k] - np.clip(X[:, k], low[:, k, None], high[:, k, None])
                squares += np.square(gaps / h[k])
            return log_totals[:, None] - squares / (2 * widest[:, None] ** 2)

    @cached_property
    def _boxes(self) -> tuple[Array, ...]:
        """By block: its corners of shape (d,), its greatest size and its log-height."""
        boxes = (
            (
                block.centres.min(axis=0),
                block.centres.max(axis=0),
                block.sizes.max(),
                np.logaddexp.reduce(block.log_heights),
            )
            for block in self.kernels
        )
        return tuple(map(np.array, zip(*boxes, strict=True)))


def _tree(Z: Array) -> cKDTree:
    return cKDTree(Z, _BLOCK_SIZE)


def _leaves(node: Any) -> Iterator[Array]:
    if node.lesser is None:
        yield node.indices
    else:
        yield from _leaves(node.lesser)
        yield from _leaves(node.greater)
