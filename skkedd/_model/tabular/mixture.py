"""Components with categorical columns beside their numbers."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._arrays import chunks
from ..._sums.execution import TASK_SIZE, one_blas_thread
from ..._sums.scaled import ScaledSums
from ..._sums.table.levels import LevelKernel
from ..._sums.table.mixed import MixedKernels, MixedShapedKernels
from ..._sums.table.reductions import totals
from ..._sums.table.tiles import MOST_IN_DOUBLES, GaussianKernels, LeftOut
from ..._typing import Array, Random
from ..components import Components
from ..patches import Patches

_BLOCK_SIZE = 4096  # kernels, of which a tile still holds 16 queries


@dataclass(frozen=True, eq=False)
class MixedComponents:
    """A row has d encoded numbers and then c codes, with NaN where one is missing."""

    numbers: Components  # without bounds
    codes: Array  # (n_components, c)
    transitions: tuple[LevelKernel, ...]

    def log_density(
        self, X: Array, left_out: LeftOut | None = None, is_rough: bool = False
    ) -> Array:
        """If it `is_rough`, the result is only good to 0.001."""
        d = self.numbers.table.n_features
        # A tile pays for the most gaps in any of its rows, so like rows go together.
        gaps = np.isnan(X[:, :d])
        order = np.lexsort([*np.packbits(gaps, axis=1).T, gaps.sum(axis=1)])
        size = np.clip(4 * TASK_SIZE // len(self.codes), 256, 4096)
        # Patches are an approximation anyway, and single floats keep seven digits.
        is_shared = (
            isinstance(self.numbers, Patches) and len(self.codes) > MOST_IN_DOUBLES
        )
        dtype = np.float32 if is_rough or is_shared else float
        parts = (order[part] for part in chunks(len(X), size))
        tasks = [(X[rows], left_out and left_out.take(rows), dtype) for rows in parts]
        logs = np.empty(len(X))
        with one_blas_thread():
            logs[order] = np.concatenate(self.numbers.execution.map(self._sum, tasks))
        log_height = np.log(np.diag(self._whitening)).sum()
        return logs + log_height - d / 2 * math.log(2 * math.pi)

    def draw(self, n_samples: int, rng: Random) -> Array:
        uniforms = rng.uniform(size=n_samples)
        noise = rng.standard_normal((n_samples, self.numbers.table.n_features))
        own = self.codes[self.numbers.table.index_at(uniforms)]
        pairs = zip(self.transitions, own.T, strict=True)
        codes = [transitions.draw(column, rng) for transitions, column in pairs]
        return np.column_stack([self.numbers.place(uniforms, noise), *codes])

    def _sum(self, X: Array, left_out: LeftOut | None, dtype: type) -> Array:
        sums = ScaledSums.empty(len(X), 1)
        start = 0
        for block in self._rough_blocks if dtype is np.float32 else self._blocks:
            lost = left_out and left_out.within(start, start + len(block))
            sums.add(np.arange(len(X)), totals(dtype, block, X, lost))
            start += len(block)
        return sums.log()

    @cached_property
    def _whitening(self) -> Array:
        return np.linalg.inv(self.numbers.bandwidth.root).T

    @cached_property
    def _rough_blocks(self) -> list[Any]:
        """Those of patches keep their log-terms in doubles, as squares cancel there."""
        return [
            replace(block, is_rough=True) if isinstance(block, MixedKernels) else block
            for block in self._blocks
        ]

    @cached_property
    def _blocks(self) -> list[MixedKernels] | list[MixedShapedKernels]:
        table = self.numbers.table
        if isinstance(self.numbers, Patches):
            shaped = replace(self.numbers.shaped, centres=table.X @ self._whitening)
            return [
                MixedShapedKernels(
                    shaped, self._whitening, self.codes, self.transitions
                )
            ]
        centres = table.X @ self._whitening
        gaussian = GaussianKernels.of(centres, table.weights, sizes=self.numbers.sizes)
        groups = np.array_split(np.arange(len(table)), len(table) // _BLOCK_SIZE + 1)
        return [
            MixedKernels(
                gaussian.take(rows), self._whitening, self.codes[rows], self.transitions
            )
            for rows in groups
        ]
