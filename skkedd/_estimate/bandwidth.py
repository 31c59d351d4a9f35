"""The bandwidth as a change of coordinates, in which the kernel has unit size."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._sums.interface import ScaledSums
from .._typing import Array
from .._warnings import warn
from .orders import Partial

_LOG_SMALLEST = math.log(np.finfo(float).tiny)


@dataclass(frozen=True, eq=False)
class Bandwidth:
    h: Array  # one per feature
    log_height: float  # of the product kernel, which alone underflows with 800 features

    def public(self) -> Any:
        """A float for one feature, else a copy that users may edit."""
        return float(self.h[0]) if len(self.h) == 1 else self.h.copy()

    @property
    def log_determinant(self) -> float:
        return float(np.log(self.h).sum())

    def pull_back(self, sums: ScaledSums, wanted: Sequence[Partial]) -> Array:
        """Turn sums of the kernel's partials into the density's, in its units."""
        log_factors = -np.array(wanted) @ np.log(self.h) - self.log_determinant
        values = sums.values(log_factors)
        if (
            not np.isfinite(values).all()
            or log_factors.min() + self.log_height < _LOG_SMALLEST
        ):
            warn(
                "In these units the result overflows or underflows a float. Rescale "
                "the data to bandwidths near 1. At order 0, score_samples is safe."
            )
        return values
