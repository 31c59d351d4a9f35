"""The bandwidth as a change of coordinates, in which the kernel is a plain product."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from .._sums.interface import ScaledSums
from .._typing import Array
from .._warnings import warn
from .orders import Partial, as_tensor, check_tensor_size, partials

_LOG_SMALLEST = math.log(np.finfo(float).tiny)


def split_matrix(matrix: Array) -> tuple[Array, Array]:
    """A covariance as its deviations and the Cholesky factor of its correlations."""
    h = np.sqrt(np.diag(matrix))
    return h, np.linalg.cholesky(matrix / h / h[:, None])


@dataclass(frozen=True, eq=False)
class Bandwidth:
    h: Array  # one per feature
    factor: Array | None  # with a full matrix, as `split_matrix` gives it
    log_height: float  # of the product kernel, which alone underflows with 800 features

    def public(self) -> Any:
        """A float for one feature, else a copy that users may edit."""
        return float(self.h[0]) if len(self.h) == 1 else self.h.copy()

    @property
    def root(self) -> Array:
        """What turns the product kernel's draws into this one's."""
        return self.h[:, None] * (
            np.eye(len(self.h)) if self.factor is None else self.factor
        )

    @property
    def log_determinant(self) -> float:
        return float(np.log(self.h).sum())

    def whiten(self, X: Array) -> Array:
        return np.clip(X / self.h, -1e150, 1e150) @ self._inverse.T

    def unwhiten(self, sums: ScaledSums, wanted: Sequence[Partial]) -> ScaledSums:
        """From all whitened partials of each wanted order, in turn, to those wanted."""
        d = len(self.h)
        result = ScaledSums.zeros(len(sums.log_scale), len(wanted))
        start = 0
        for order in sorted(set(map(sum, wanted))):
            check_tensor_size(len(sums.log_scale), order, d)
            stop = start + len(partials(order, d))
            tensor = as_tensor(sums.mantissas[:, start:stop], order, d)
            start = stop
            for _ in range(order):
                tensor = np.tensordot(tensor, self._inverse, (1, 0))
            for column, partial in zip(result.mantissas.T, wanted, strict=True):
                if sum(partial) == order:
                    column[:] = tensor[:, *np.repeat(np.arange(d), partial)]
        result.log_scale[:] = sums.log_scale + np.log(np.diag(self._inverse)).sum()
        return result

    def pull_back(self, sums: ScaledSums, wanted: Sequence[Partial]) -> Array:
        """Turn partials in units of h into the density's, in the data's units."""
        log_factors = -np.array(wanted) @ np.log(self.h) - self.log_determinant
        values = sums.values(log_factors)
        least = log_factors.min() + self.log_height
        if not np.isfinite(values).all() or least < _LOG_SMALLEST:
            warn(
                "In these units the result overflows or underflows a float. Rescale "
                "the data to bandwidths near 1. At order 0, score_samples is safe."
            )
        return values

    @cached_property
    def _inverse(self) -> Array:
        return solve_triangular(self.factor, np.eye(len(self.h)), lower=True)
